"""Surveys joined to a register or to a validation sample."""

from . import fatality, imperfect

MODELS = (fatality.MODEL, imperfect.MODEL)
