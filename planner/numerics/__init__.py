"""Mathematics that knows no study. The names in `__all__` are public, for the authors of models and methods.

They are JAX functions that keep their digits at any sample size, where JAX has none or loses them.
"""

from planner.numerics.compiling import compiled
from planner.numerics.roots import find_root, first_whole, with_slope
from planner.numerics.saddle import binomial_mass
from planner.numerics.special import (
    HUGE_SHAPE,
    beta_log_tails,
    beta_logit_quantile,
    beta_quantile,
    beta_tails,
    gamma_quantile,
    gamma_tails,
    log_logit_density,
)

__all__ = [
    "HUGE_SHAPE",
    "beta_log_tails",
    "beta_logit_quantile",
    "beta_quantile",
    "beta_tails",
    "binomial_mass",
    "compiled",
    "find_root",
    "first_whole",
    "gamma_quantile",
    "gamma_tails",
    "log_logit_density",
    "with_slope",
]
