"""Studies that stop or adapt."""

from . import capped, sequential, successive, two_stage

MODELS = (capped.MODEL, successive.MODEL, sequential.MODEL, two_stage.MODEL)
