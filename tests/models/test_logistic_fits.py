"""The fits behind the logistic models, on many small and awkward studies, against linear programmes and SciPy."""

import jax
import numpy as np
import pytest
from scipy import linalg, optimize, special, stats

from planner.models.regression import newton, profiles
from planner.models.regression.rows import Patterned, Rows, Sets

pytestmark = pytest.mark.usefixtures("float64", "tiered")
STUDIES, HALF_CHI_SQUARE = 150, stats.chi2.isf(0.05, 1) / 2


def subjects(seed):
    """Fourteen subjects, with an exposure, a rare level, a continuous covariate and an intercept."""
    random = np.random.default_rng(seed)
    design = np.column_stack([random.random(14) < 0.5, random.random(14) < 0.15, random.normal(size=14), np.ones(14)])
    case = random.random(14) < special.expit(design @ [0.5, 2, 0.7, -0.3])
    return Rows(design, 0.0, np.column_stack([case, ~case]) * 1.0)


PATTERNS = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [2, 0.0]])


def members(seed):
    """The patterns in eight sets of a case, which is first, and two controls."""
    return np.random.default_rng(seed).choice(5, (8, 3), p=[0.45, 0.3, 0.1, 0.05, 0.1])


def as_sets(seed):
    return Sets.of(PATTERNS[members(seed)], np.ones((8, 3)), np.tile([1.0, 0, 0], (8, 1)))


def as_patterned(seed):
    has = np.eye(5)[members(seed)]
    return Patterned(PATTERNS, has.sum(axis=1).T, has[:, 0].T)


def contrasts(make, seed):
    """For each observation, what did occur less each thing that did not."""
    if make is subjects:
        rows = subjects(seed)
        return (rows.design * (2 * rows.counts[:, :1] - 1))[:, None]
    return PATTERNS[members(seed)[:, :1]] - PATTERNS[members(seed)[:, 1:]]


def log_likelihood(apart, beta, penalised=False):
    options = np.concatenate([0 * apart[:, :1], -apart], axis=1)
    chances = special.softmax(options @ beta, axis=1)
    value = special.log_softmax(options @ beta, axis=1)[:, 0].sum()
    centred = (options - np.einsum("sm,smp->sp", chances, options)[:, None]).reshape(-1, len(beta))
    return value + np.linalg.slogdet(centred.T @ (chances.reshape(-1, 1) * centred))[1] / 2 if penalised else value


def highest(apart, penalised, held=None):
    """The most that the log likelihood can be, with the first coefficient free or held, and that coefficient."""
    first = [] if held is None else [held]
    found = optimize.minimize(
        lambda rest: -log_likelihood(apart, np.array([*first, *rest]), penalised),
        np.zeros(apart.shape[-1] - len(first)),
        method="BFGS",
        options={"gtol": 1e-9},
    )
    return -found.fun, [*first, *found.x][0]


def of_all(function, make):
    stacked = jax.tree.map(lambda *each: np.stack(each), *map(make, range(STUDIES)))
    return jax.tree.map(np.asarray, jax.jit(jax.vmap(function))(stacked))


def can_move(apart, column, sign):
    """Whether the likelihood never falls along some direction that moves a coefficient one way."""
    flat = apart.reshape(-1, apart.shape[-1])
    return (
        optimize.linprog(-sign * np.eye(flat.shape[1])[column], -flat, np.zeros(len(flat)), bounds=(-1, 1)).fun < -1e-9
    )


@pytest.mark.parametrize(
    "make", [subjects, *(pytest.param(x, marks=pytest.mark.slow) for x in (as_sets, as_patterned))]
)
def test_the_exposure_has_an_estimate_exactly_when_a_linear_programme_cannot_move_it(make):
    estimates, kinds = of_all(lambda rows: newton.fit(rows).estimates, make), []
    for seed, found in enumerate(estimates):
        apart = contrasts(make, seed)
        is_loose = can_move(apart, 0, 1) or can_move(apart, 0, -1)
        assert np.isnan(found[0]) == is_loose, seed
        kinds.append("loose" if is_loose else "covariate" if np.isnan(found).any() else "plain")
        if kinds[-1] == "covariate" and kinds.count("covariate") <= 8:
            assert found[0] == pytest.approx(highest(apart, False)[1], abs=1e-3), seed
    assert min(map(kinds.count, ("loose", "covariate", "plain"))) >= 5


@pytest.mark.slow
@pytest.mark.parametrize("make", [subjects, as_sets, as_patterned])
def test_firth_is_finite_wherever_the_columns_differ_and_its_limits_are_those_of_its_profile(make):
    def firth(rows):
        top = newton.penalised_fit(rows)
        return top.estimates[0], *profiles.limits(top, 0, 0.05, is_penalised=True)

    checked = endless = 0
    for seed, (beta, *limits) in enumerate(zip(*of_all(firth, make), strict=True)):
        apart = contrasts(make, seed)
        loose = linalg.null_space(apart.reshape(-1, apart.shape[-1]))
        assert (limits[0] < np.exp(beta) < limits[1]) == (np.abs(loose[0]).sum() < 1e-9), seed
        endless += limits[0] == 0 or limits[1] == np.inf
        if not loose.size and limits[1] < np.inf and checked < 10:
            top, expected = highest(apart, True)
            assert beta == pytest.approx(expected, abs=1e-4), seed
            falls = [top - highest(apart, True, np.log(limit))[0] for limit in limits]
            assert falls == pytest.approx([HALF_CHI_SQUARE] * 2, abs=1e-5), seed
            checked += 1
    assert checked == 10 and endless <= 2
