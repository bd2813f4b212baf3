"""Surveys joined to a register or to a validation sample."""

MODELS = ()
