"""The effects of exposures, adjusted for covariates by logistic regression."""

from . import logistic, matched, prospective

MODELS = (logistic.MODEL, matched.MODEL, prospective.COHORT, prospective.CROSS_SECTIONAL)
