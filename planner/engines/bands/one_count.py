"""The kernel that sums bands of one count. A row is a single outcome, so each cell's sums are one product."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from planner.contract import Count
from planner.engines.bands.kernel import (
    CELLS_AT_ONCE,
    ROWS,
    Band,
    Recipe,
    Work,
    band_outputs,
    by_job,
    of_cells,
    over_bands,
    row_weights,
)
from planner.engines.terms import UNREAD, Plain
from planner.numerics.in_kernels import added, in_steps


def of_one_count(
    counts: tuple[Count], recipes: tuple[Recipe, ...], work: Work, truths: Sequence[jax.Array]
) -> list[dict[str, jax.Array]]:
    """Each job's sums in each cell, given each measure's true values."""
    keys = [(job, term) for job, recipe in enumerate(recipes) for term in recipe.terms]
    free_of_truth = [(job, term) for job, term in keys if isinstance(term, Plain) and not term.relative]
    others = [key for key in keys if key not in free_of_truth]

    def add_band(band: Band, totals: jax.Array) -> jax.Array:
        outputs = band_outputs(counts, recipes, work, band, jnp.zeros(1, jnp.int32))
        amounts = jnp.stack([term.at(outputs[job], UNREAD, UNREAD)[:, 0] for job, term in free_of_truth])

        def add_cells(start: jax.Array, totals: jax.Array) -> jax.Array:
            weight = row_weights(counts[0], work, band, start)
            sums = []
            for job, term in others:
                truth = of_cells(truths[recipes[job].measure], start)
                bound = work.bounds[job].get(term.name, UNREAD)
                sums.append(jnp.ones((1, ROWS)) @ (weight * term.at(outputs[job], truth, bound)))
            return added(totals, jnp.concatenate([amounts @ weight, *sums]), 0, start)

        return in_steps(band.cells, CELLS_AT_ONCE, add_cells, totals)

    totals = over_bands(work, add_band, jnp.zeros((len(keys), len(work.cells["top"]))))
    return by_job([*free_of_truth, *others], totals, len(recipes))
