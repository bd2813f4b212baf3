"""What a sampling scheme must say for its logistic regression to be fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np

from planner.contract import Measure, Values

from .rows import Likelihood

# The time of one fit, on the scale of `Method.work`.
FIT_WORK = 10


@dataclass(frozen=True, eq=False)
class Regression:
    """A scheme's regression.

    Attributes:
        samples: the outcome as independent samples, each of which is multinomial up to its total.
        likelihood: `(v, *samples) ->` the rows to fit.
        subjects: from those rows, how many cases and how many controls go with each entry of `v.exposures`.
        attributable: `(regression, removed) ->` the attributable risk of the exposures that a mask picks, if it has
            one.
        case_mix: the true share of the cases that goes with each entry of `v.exposures`.
        is_conditional: whether it is a regression within matched sets, which has no intercept.
        sources: the publications that show that the fit suits the scheme, if it is not the textbook one.
    """

    samples: Callable[[Values], tuple[jax.Array, ...]]
    likelihood: Callable[..., Likelihood]
    subjects: Callable[[Likelihood], tuple[jax.Array, jax.Array]]
    attributable: Callable[["Regression", np.ndarray], Measure] | None = None
    case_mix: Callable[[Values], jax.Array] | None = None
    is_conditional: bool = False
    sources: tuple[str, ...] = ()

    def rows(self, v: Values) -> Likelihood:
        """The rows of a study."""
        return self.likelihood(v, *self.samples(v))
