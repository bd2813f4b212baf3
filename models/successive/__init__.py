"""A first infection, and then a second."""

from . import inverse

MODELS = (inverse.MODEL,)
