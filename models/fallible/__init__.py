"""A cheap measurement that errs, beside a dearer one or repeated."""

from . import double, occupancy, pooled

MODELS = (double.MODEL, pooled.MODEL, occupancy.MODEL)
