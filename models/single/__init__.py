"""One proportion or rate."""

from . import binomial

MODELS = (binomial.MODEL,)
