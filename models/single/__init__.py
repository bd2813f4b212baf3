"""One proportion or rate."""

from . import binomial, hypergeometric, inverse, poisson

MODELS = (binomial.MODEL, hypergeometric.MODEL, inverse.MODEL, poisson.MODEL)
