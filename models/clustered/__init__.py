"""Subjects who come in clusters."""

from . import binomial

MODELS = (binomial.MODEL,)
