"""Intervals side by side: one table, and a verdict on which to report."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from planner.base.formats import DUST, at_most, show
from planner.present.blocks import Block, Table
from planner.present.protocol.vocabulary import listed
from planner.results.evaluation import Evaluation
from planner.results.standings import DECISIONS, Standing, Standings, standings_of

# Widths within this share of each other are not worth choosing between.
_ALIKE = 0.02
# An interval covers poorly if it misses this many times as often as it should, as 0.925 does for 0.95.
_POORLY = 1.5
# Infinite intervals are mentioned if they are more common than this.
_OFTEN_INFINITE = 0.01
_MOST_NAMED = 3


def comparable(evaluation: Evaluation) -> list[Standings]:
    """The standings of each measure that has two or more intervals with a coverage and a width."""
    found = standings_of(evaluation.table, evaluation.record)
    return [one for one in found if sum(not math.isnan(each.mean_width) for each in one.each) > 1]


def _poor(standings: Standings) -> float:
    """The coverage under which an interval covers poorly."""
    return 1 - _POORLY * (1 - standings.level)


def _coverage(value: float) -> str:
    """A least coverage. It is rounded down, so that one just short of the level does not seem to be at it."""
    return f"{math.floor(round(1000 * value, 5)) / 10:g}%"


def _than(one: Standing, other: Standing) -> str:
    share = one.mean_width / other.mean_width - 1
    return f"{abs(share):.0%} {'longer' if share > 0 else 'shorter'}"


def _is_alike(one: Standing, other: Standing) -> bool:
    return abs(one.mean_width - other.mean_width) <= _ALIKE * other.mean_width


def _names(some: Sequence[Standing]) -> str:
    names = [each.method for each in some]
    return listed(
        names if len(names) <= _MOST_NAMED + 1 else [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    )


def _scope(standings: Standings, standing: Standing) -> str:
    """How much a least coverage says."""
    if standings.is_simulated:
        return f"{'on average' if standings.is_averaged else 'in every cell'}, as far as the simulation can tell"
    if standing.proven:
        within = "" if standing.error < DUST else f" to within {at_most(standing.error)}"
        return f"throughout the range, as proven{within}"
    if standings.is_averaged:
        return "on average over the truth's distribution"
    return "wherever a search of the range looked" if standings.table.ranges else "in every cell that was tried"


def _choice(standings: Standings) -> Iterator[str]:
    """Which interval to report, and which others would do as well."""
    best = standings.benchmark
    level = f"{100 * standings.level:.12g}%"
    if best.holds(standings.level):
        keeping = [each for each in standings.each if each.holds(standings.level)]
        place = "the shortest" if len(keeping) > 1 else "the only"
        yield (
            f"For the {standings.measure}, report {best.method}: it is {place} interval here that keeps its {level} "
            f"level {_scope(standings, best)}."
        )
    else:
        yield (
            f"For the {standings.measure}, no interval here keeps its {level} level everywhere. The nearest is "
            f"{best.method}, which covers in at least {_coverage(best.least)} of studies {_scope(standings, best)}."
        )
        # A shortfall of a tenth of the misses that are allowed is no reason to choose.
        keeping = [each for each in standings.each if each.holds(best.least - (1 - standings.level) / 10)]
    if standings.is_simulated:
        points = f"{100 * best.error:.1f} points"
        yield f"Its least coverage there was {_coverage(best.least)}, with a standard error of {points}."
    if not (standings.table.ranges or standings.is_simulated or standings.is_averaged):
        yield "Coverage can dip between such values, so give the truth as a range to have it proven."
    if not best.mean_width > 0:
        return
    others = [each for each in keeping if each is not best and not math.isnan(each.mean_width)]
    alike = [each for each in others if _is_alike(each, best)]
    if alike:
        yield f"Nothing that matters separates it from {_names(alike)}, within {_ALIKE:.0%} of its width."
    longer = [each for each in others if each not in alike and each.mean_width > best.mean_width]
    if longer:
        costs = [
            f"{each.method} is {_than(each, best)}, and needs about {standings.size_for(each) - 1:.0%} more data"
            for each in dict.fromkeys([longer[0], longer[-1]])
        ]
        yield f"Of the others that cover as well, {'; '.join(costs)}."
    if best.infinite > _OFTEN_INFINITE:
        yield f"Widths are those of the finite intervals, and {best.method} has none in {best.infinite:.0%} of studies."


def _shorter(standings: Standings) -> Iterator[str]:
    """What shorter intervals give up."""
    best = standings.benchmark
    shorter = [each for each in standings.each if each.mean_width < best.mean_width and not _is_alike(each, best)]
    decent = [each for each in shorter if each.holds(_poor(standings))]
    near = max(decent, key=lambda each: each.least, default=None)
    if near:
        yield (
            f"If a coverage of {_coverage(near.least)} at worst will do, {near.method} is {_than(near, best)}, which "
            f"saves about {1 - standings.size_for(near):.0%} of the data."
        )
    poor = [each for each in standings.each if not each.holds(min(_poor(standings), best.least))]
    if poor:
        mildest = max(poor, key=lambda each: each.least)
        worst = min(poor, key=lambda each: each.least)
        falls = f"{_coverage(worst.least)} for {worst.method}" + (f", at {show(dict(worst.at), 3)}" if worst.at else "")
        also = "" if mildest is worst else f" It is {_coverage(mildest.least)} or less for {len(poor) - 1} more."
        if len(poor) == 2:
            also = f" For {mildest.method} it falls to {_coverage(mildest.least)}."
        yield f"Coverage falls as low as {falls}.{also}"


def _of_prior(standings: Standings, standing: Standing, plain: Standing) -> str:
    """Where an interval's prior helps and where it hurts, beside an interval that has none."""
    cells = standings.cells
    poor = _poor(standings)
    with np.errstate(all="ignore"):
        ratio = standing.width / plain.width
    is_poor = standing.most_coverage < poor
    helps = (ratio < 1 - _ALIKE) & ~is_poor
    is_longer = ratio > 1 + _ALIKE
    parts = []
    if helps.any():
        parts.append(f"helps {_for(cells.where(helps))}, where it is up to {1 - ratio[helps].min():.0%} shorter")
    if is_poor.any():
        parts.append(f"hurts {_for(cells.where(is_poor))}, where coverage is under {_coverage(poor)}")
    if is_longer.any():
        parts.append(f"lengthens it by up to {ratio[is_longer].max() - 1:.0%} {_for(cells.where(is_longer))}")
    if not parts:
        return f"The prior of {standing.method} makes no difference that matters, beside {plain.method}."
    return f"Beside {plain.method}, the prior of {standing.method} {'; it '.join(parts)}."


def _for(where: str) -> str:
    if where == "everywhere":
        return where
    return f"in {where}" if where[0].isdigit() else f"for {where}"


def _priors(standings: Standings) -> list[str]:
    """A sentence on each interval whose prior the user set. Those of highest density say the same again."""
    table = standings.table
    plain = [each for each in standings.each if each.method not in table.with_priors and each.mean_width > 0]
    own = [each for each in standings.each if each.method in table.with_own_priors]
    own = [each for each in own if not each.method.startswith("bayes-hpd")] or own
    if not plain:
        return []
    beside = standings.best_of(plain)
    return [_of_prior(standings, each, beside) for each in own]


def _on_a_prior(standings: Standings) -> Iterator[str]:
    """What the chosen interval is, and that the choice rests on a prior, if it does."""
    table = standings.table
    label = standings.benchmark.method
    if label not in table.with_priors:
        return
    if label in table.described:
        yield f"The method {label} is {table.described[label]}."
    whose = "your prior" if label in table.with_own_priors else "the default prior"
    yield f"Its limits come from {whose}, so that prior made this choice, and another might make a different one."


def verdict_on(standings: Standings) -> str:
    """Which interval to report for one measure, and what the others give up."""
    return " ".join([*_choice(standings), *_on_a_prior(standings), *_shorter(standings)])


def headline(evaluation: Evaluation) -> str:
    """The verdict on each measure, without what is said of priors."""
    return " ".join(map(verdict_on, comparable(evaluation)))


def verdict(evaluation: Evaluation) -> str:
    """Which interval to report, by how much it is the best, and where any prior helps and hurts."""
    return "\n\n".join(said for each in comparable(evaluation) for said in (verdict_on(each), *_priors(each)))


def _table(standings: Standings) -> Table:
    columns = {
        "method": "method",
        "least coverage": "least_coverage",
        "at": "least_at",
        "mean coverage": "mean_coverage",
        f"mean {standings.width_name.replace('_', ' ')}": "mean_width",
        "infinite": "infinite",
        "size": "relative_size",
        "shortest that covers": "shortest_where",
    }
    rows = standings.rows()
    for row in rows:
        row["method"] += " (recommended)" if row["method"] in standings.recommended else ""
        row["relative_size"] = f"{row['relative_size']:.2f}"
        row["shortest_where"] = row["shortest_where"].replace(" of the cells", "").replace(" with", "")
    if not any(row["infinite"] > _OFTEN_INFINITE / 10 for row in rows):
        del columns["infinite"]
    if not standings.cells.varied:
        del columns["at"], columns["mean coverage"]
    title = f"{100 * standings.level:.12g}% intervals for the {standings.measure}"
    return Table(title, list(columns), [[row[name] for name in columns.values()] for row in rows])


def _key(standings: Standings) -> str:
    how = "from how its width changes with the size" if standings.table.narrowing else "if widths fall as 1/√size"
    return (
        "Size is about how many times as much data an interval needs to be as short on average as "
        f"{standings.benchmark.method}, {how}. Means are over {len(standings.cells.weight):,} evenly weighted cells."
    )


def _as_tests(evaluation: Evaluation) -> list[Block]:
    """Where a threshold was given, each interval as a test of it."""
    rows = evaluation.record.get(DECISIONS)
    if not rows:
        return []
    nominal = f"{100 * (1 - evaluation.record['level']) / 2:.10g}%"
    lines = [
        [row["method"], row["threshold"] or "", row["type_one_error"], row["power"], "yes" if row["holds"] else "NO"]
        for row in rows
    ]
    headers = ["method", "posterior threshold", "type I error", "power", "holds"]
    return [
        Table(f"As tests, at a one-sided type I error of {nominal}", headers, lines),
        "Each Bayesian test has the least threshold that holds that error. The power is the least over the truths.",
    ]


def blocks(evaluation: Evaluation) -> list[Block]:
    """For each measure: the verdict, the table, and what is said of priors."""
    found: list[Block] = []
    for standings in comparable(evaluation):
        found += [verdict_on(standings), _table(standings), *_priors(standings), _key(standings)]
    return found + _as_tests(evaluation)
