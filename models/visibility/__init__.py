"""Counts from a search that misses some events."""

from . import calibration, misclassified, training

MODELS = (training.MODEL, calibration.MODEL, misclassified.MODEL)
