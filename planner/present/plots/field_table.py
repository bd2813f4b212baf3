"""A table for the field as lines: what each plan chooses, against the variable that has the most values."""

from planner.present.captions import Caption, GridWords, size_noun
from planner.present.plots.style import Picture, as_axis, legend, literal, panels, series
from planner.present.protocol.vocabulary import listed
from planner.results.field_table import FieldTable

# An axis is logarithmic when its largest value is over this many times its smallest.
_LOG_SPAN = 15
_MOST_TICKS = 9


def lines(table: FieldTable, words: GridWords) -> Picture:
    """A panel for each thing that is chosen, with a line for each value of the other variables."""
    assert words.vocabulary
    rows = table.sizes()
    names = list(table.values[0])
    along = max(reversed(names), key=lambda name: rows[name].nunique())
    others = [name for name in names if name != along]
    problem = table.plans[0].problem
    nouns = {axis.variable.name: size_noun(words.vocabulary, problem, axis) for axis in problem.space.axes}
    nouns = {name: noun for name, noun in nouns.items() if name in rows and rows[name].dtype != object}
    nouns = nouns or ({"solved": "detectable value"} if "solved" in rows else {"cost": "expected cost"})
    title = f"The plan for each value of {listed(map(words.phrase, names))}"
    figure, axes = panels(title, len(nouns), height=2.9)
    values = sorted(set(rows[along]))
    ticks = values[:: -(-len(values) * len(nouns) // _MOST_TICKS)]
    for each, (name, noun) in zip(axes, nouns.items(), strict=True):
        for place, (held, some) in enumerate(rows.groupby(others) if others else [((), rows)]):
            label = "; ".join(map(words.stated, others, held))
            each.plot(*some.sort_values(along)[[along, name]].to_numpy(float).T, **series(place), gid=label or None)
        if 0 < _LOG_SPAN * values[0] < values[-1]:
            each.set_xscale("log")
            each.minorticks_off()
        each.set_xticks(ticks, [words.tick(along, value) for value in ticks])
        each.set_xlabel(literal(words.label(along), 55 // len(nouns)))
        as_axis(each.yaxis, Caption(noun))
    legend(figure, axes[0])
    figure.description = f"{title}, as lines of the {listed(nouns.values())}. The table has the numbers."
    figure.is_telling = len(values) > 1
    return figure
