"""Counts from a search that misses some events."""

from . import calibration, training

MODELS = (training.MODEL, calibration.MODEL)
