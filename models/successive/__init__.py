"""A first infection, and then a second."""

from . import inverse, multinomial

MODELS = (inverse.MODEL, multinomial.MODEL)
