"""Counts from a search that misses some events."""

from . import training

MODELS = (training.MODEL,)
