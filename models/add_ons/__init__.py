"""The complications of real studies. Each is a function from a declaration to a declaration, and they compose."""

from . import clumping, clusters, looks, misreading, strata, two_groups
from .composing import compose

ADD_ONS = (misreading.ADD_ON, clusters.ADD_ON, clumping.ADD_ON, strata.ADD_ON, two_groups.ADD_ON, looks.ADD_ON)

__all__ = ["ADD_ONS", "compose"]
