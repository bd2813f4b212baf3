"""A cheap measurement that errs, beside a dearer one or repeated."""

from . import accuracy, double, occupancy, pooled, two_phase, two_phase_paired

MODELS = (double.MODEL, two_phase.MODEL, two_phase_paired.MODEL, accuracy.MODEL, pooled.MODEL, occupancy.MODEL)
