"""What `planner check` computes again: values from papers and from SciPy, for each way in which the planner computes.

No expected value here comes from the planner. A published one may differ by half a unit of its last digit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

import planner

# A sum may omit 1e-12 of the probability, and SciPy's own sums round too.
_ROUNDING = 1e-9
_Z = stats.norm.isf(0.025)


class Known(NamedTuple):
    """Some numbers that are known from elsewhere.

    Attributes:
        compute: a device's name `->` the planner's numbers.
        tolerance: the most that any may differ from the `expected` one.
        is_timed: whether it is large enough to show how fast a device is.
    """

    title: str
    source: str
    compute: Callable[[str], Any]
    expected: Callable[[], Any]
    tolerance: float
    is_timed: bool = False


def _values(result: planner.Evaluation) -> np.ndarray:
    return np.asarray(result.to_dataframe()["value"])


def _limits(result: planner.Analysis) -> np.ndarray:
    return np.asarray(result.to_dataframe()[["lower", "upper"]], float)


def _wilson(cases: np.ndarray, n: Any) -> tuple[np.ndarray, np.ndarray]:
    centre = (cases + _Z**2 / 2) / (n + _Z**2)
    half_width = _Z * np.sqrt(cases * (n - cases) / n + _Z**2 / 4) / (n + _Z**2)
    return centre - half_width, centre + half_width


def _survey_limits(device: str) -> np.ndarray:
    methods = ["wilson", "clopper-pearson"]
    return _limits(planner.analyze("binomial", {"n": 200, "cases": 35}, methods=methods, device=device))


def _survey_limits_by_scipy() -> list[Any]:
    return [stats.binomtest(35, 200).proportion_ci(method=method) for method in ("wilson", "exact")]


def _calves(device: str) -> float:
    data = {"n1": 93, "n11": 30, "n22": 63}
    found = planner.analyze("successive-inverse", data, methods=["umvue"], device=device)
    return float(found.to_dataframe()["estimate"][0])


_SIZES = np.arange(10, 501, 10)
_PROPORTIONS = np.arange(1, 1000) / 1000


def _coverage(device: str) -> np.ndarray:
    grid = {"n": _SIZES}, {"p": _PROPORTIONS}
    return _values(planner.evaluate("binomial", *grid, methods=["wilson"], metrics=["coverage"], device=device))


def _coverage_by_scipy() -> list[np.ndarray]:
    found = []
    for n in _SIZES:
        lower, upper = _wilson(np.arange(n + 1), n)
        # Both limits rise with the count, so the counts that cover are a run.
        first = np.searchsorted(upper, _PROPORTIONS)
        stop = np.searchsorted(lower, _PROPORTIONS, side="right")
        found.append(stats.binom.cdf(stop - 1, n, _PROPORTIONS) - stats.binom.cdf(first - 1, n, _PROPORTIONS))
    return found


def _least_coverage(device: str) -> np.ndarray:
    cell = {"n": 20}, {"p": {"between": [0, 1]}}
    return _values(planner.evaluate("binomial", *cell, methods=["wilson"], metrics=["coverage"], device=device))


_STOPPING_COUNTS = np.arange(10, 201, 10)
_FIRST_RISKS = np.linspace(0.1, 0.6, 40)
_RATIOS = np.linspace(0.2, 1.5, 25)


def _errors(device: str) -> np.ndarray:
    grid = {"n1": _STOPPING_COUNTS}, {"p_first": _FIRST_RISKS, "rr": _RATIOS}
    return _values(planner.evaluate("successive-inverse", *grid, methods=["umvue"], metrics=["mse"], device=device))


def _errors_by_formula() -> np.ndarray:
    """The variance of Lui's unbiased estimate of the ratio."""
    n1, p1, ratio = np.meshgrid(_STOPPING_COUNTS, _FIRST_RISKS, _RATIOS, indexing="ij")
    p2 = ratio * p1
    return np.asarray((p2 * (1 - p2) * (1 - p1) / n1 + p2**2 * (1 - p1) + p2 * (1 - p2)) / (n1 * p1**2))


_REPLICATES = 400_000
# Five standard errors of a coverage of 0.8, which is less than any of these.
_SIMULATION_ERROR = round(5 * np.sqrt(0.8 * 0.2 / _REPLICATES), 4)
_EVERY_TENTH = slice(None, None, 10)
_EVERY_HUNDREDTH = slice(50, None, 100)


def _simulated_coverage(device: str) -> np.ndarray:
    grid = {"n": _SIZES[_EVERY_TENTH]}, {"p": _PROPORTIONS[_EVERY_HUNDREDTH]}
    how: dict[str, Any] = {"engine": "simulate", "replicates": _REPLICATES, "device": device}
    return _values(planner.evaluate("binomial", *grid, methods=["wilson"], metrics=["coverage"], **how))


_CASES = 20
_CAP = 1200
_PREVALENCE = 0.02


def _screened(device: str) -> np.ndarray:
    cell = {"cases": _CASES, "cap": _CAP}, {"p": _PREVALENCE}
    return _values(planner.evaluate("capped-inverse", *cell, metrics=["screened"], device=device))


def _screened_by_scipy() -> float:
    """One more is screened for as long as too few cases have been found."""
    return float(stats.binom.cdf(_CASES - 1, np.arange(_CAP), _PREVALENCE).sum())


_TRAINING_AREA = 0.5
_SURVEY_AREA = 4.3
_PRESENT = 11
_SEEN = 7
_SURVEY_SEEN = 21


def _posterior(device: str) -> np.ndarray:
    areas = {"training_area": _TRAINING_AREA, "survey_area": _SURVEY_AREA}
    data = areas | {"present": _PRESENT, "seen": _SEEN, "survey_seen": _SURVEY_SEEN}
    return _limits(planner.analyze("visibility-training", data, measure="detection", methods=["bayes"], device=device))


def _posterior_by_scipy() -> list[float]:
    """The default prior is flat in the detection, and Jeffreys' in the rate, which is integrated out by hand."""
    sighted = _SEEN + _SURVEY_SEEN
    missed = _PRESENT - _SEEN

    def density(p: float) -> float:
        area = _TRAINING_AREA + _SURVEY_AREA * p
        return float(np.exp(special.xlogy(sighted, p) + special.xlog1py(missed, -p)) / area ** (sighted + missed + 0.5))

    def below(p: float) -> float:
        return float(integrate.quad(density, 0, p, epsabs=0)[0])

    return [optimize.brentq(lambda p, share=share: below(p) / below(1) - share, 1e-3, 1) for share in (0.025, 0.975)]


def _sample_size(device: str) -> float:
    require = {"width": {"max": 0.1, "probability": 0.9}}
    plan = planner.plan("binomial", {"p": 0.15}, require=require, methods=["wilson"], device=device)
    return float((plan.design or {})["n"])


def _sample_size_by_scipy() -> int:
    def assurance(n: int) -> float:
        cases = np.arange(n + 1)
        lower, upper = _wilson(cases, n)
        return float(stats.binom.pmf(cases[upper - lower <= 0.1], n, 0.15).sum())

    return next(n for n in range(1, 1000) if assurance(n) >= 0.9)


def _split(device: str) -> list[float]:
    aim: dict[str, Any] = {"cost": {"training_area": 75, "survey_area": 8}, "budget": 750, "minimize": "mse"}
    plan = planner.plan("visibility-training", {"rate": 20, "p": 0.34}, methods=["mle", "wald"], device=device, **aim)
    return list((plan.design or {}).values())


KNOWN = (
    Known("Wilson and exact limits", "SciPy", _survey_limits, _survey_limits_by_scipy, _ROUNDING),
    Known("A risk ratio in calves", "Lui, on successive infections", _calves, lambda: 0.541, 0.0005),
    Known("Posterior limits by quadrature", "SciPy", _posterior, _posterior_by_scipy, 1e-4),
    Known("Coverage in 49,950 cells", "SciPy", _coverage, _coverage_by_scipy, _ROUNDING, is_timed=True),
    Known(
        "MSE in 20,000 cells", "Lui, on successive infections", _errors, _errors_by_formula, _ROUNDING, is_timed=True
    ),
    Known(
        "20 million simulated studies",
        "SciPy",
        _simulated_coverage,
        lambda: np.array(_coverage_by_scipy())[_EVERY_TENTH, _EVERY_HUNDREDTH],
        _SIMULATION_ERROR,
        is_timed=True,
    ),
    Known("Least coverage over a range", "Schilling and Doi 2014", _least_coverage, lambda: 0.8366, 0.00005),
    Known("Number screened under a cap", "SciPy", _screened, _screened_by_scipy, _CAP * _ROUNDING),
    Known("A sample size", "SciPy", _sample_size, _sample_size_by_scipy, 0),
    Known("A budget split for gallinules", "Stamey, Young and Cecchini", _split, lambda: [8.97, 9.66], 0.005),
)
