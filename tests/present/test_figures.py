"""Figures show the right numbers in the user's layout, in colours that can be told apart, with nothing overlapping."""

import io
import itertools
import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import planner
from planner.present.plots import colours, ticks

PROPORTIONS = np.arange(1, 51) / 100
PRIORS = {"flat": {"p": {"beta": [1, 1]}}, "rare": {"p": {"beta": [2, 38]}}}
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
# Machado, Oliveira and Fernandes (2009) give these for linear RGB, as seen without red cones and without green ones.
COLOUR_BLIND = (
    [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.011820, 0.042940, 0.968881]],
)


@cache
def grid(*sizes):
    return planner.evaluate("binomial", {"n": sizes}, {"p": PROPORTIONS}, methods=["wald", "bayes"], prior=PRIORS)


def many():
    return grid(*range(10, 80, 10))


def wald_coverage(n):
    shares = np.arange(n + 1)[:, None] / n
    covers = np.abs(shares - PROPORTIONS) <= stats.norm.ppf(0.975) * np.sqrt(shares * (1 - shares) / n)
    return (stats.binom.pmf(np.arange(n + 1)[:, None], n, PROPORTIONS) * covers).sum(axis=0)


def test_every_method_and_prior_has_a_panel_on_one_scale_that_reaches_the_least():
    *panels, bar = many().plot().axes
    assert [each.get_title().splitlines()[0] for each in panels] == [
        "Wald",
        "Equal-tailed credible (flat)",
        "Equal-tailed credible (rare)",
    ]
    assert len({id(each.collections[0].norm) for each in panels}) == 1
    assert bar.get_ylim() == pytest.approx((many().to_xarray()["coverage"].min().item(), 1))
    assert panels[0].get_title().endswith(f"least: {100 * wald_coverage(10).min():.3g}%")
    assert (panels[0].get_xlabel(), panels[0].get_ylabel()) == ("Proportion (p)", "Participants (n)")
    assert many().plot("width").axes[-1].get_ylabel().endswith("(percentage points)")


@pytest.mark.parametrize("sizes", [(7, 13, 29, 31, 64, 101), (5, 50, 500), tuple(range(3, 40, 3))])
def test_an_axis_is_ticked_only_at_values_that_were_evaluated(sizes):
    result = planner.evaluate("binomial", {"n": sizes}, {"p": [0.13, 0.27]}, methods=["wald"])
    for axes in (result.plot().axes[0], result.plot(x="n", y="p").axes[0]):
        labels = [int(each.get_text()) for each in axes.get_xticklabels()]
        assert len(labels) > 1 and set(labels) <= set(sizes)


@pytest.mark.parametrize(
    ("values", "is_logarithmic", "need", "expected"),
    [
        (np.arange(2, 41) * 0.0025, False, 0.2, [0.02, 0.04, 0.06, 0.08, 0.1]),
        (np.arange(2, 41) * 0.0025, False, 0.4, [0.05, 0.1]),
        (np.arange(2, 41) * 0.0025, False, 2, [0.005, 0.1]),
        (np.geomspace(0.01, 1, 80), True, 0.3, [0.01, 0.1, 1]),
        (np.arange(3, 40, 3), False, 0.3, [3, 15, 27, 39]),
    ],
)
def test_ticks_are_the_roundest_that_fit_and_never_fewer_than_two(values, is_logarithmic, need, expected):
    assert ticks.chosen(values, lambda _: need, is_logarithmic=is_logarithmic) == pytest.approx(expected)


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.999])
def test_less_coverage_is_darker_and_too_little_has_another_hue_than_too_much(level):
    scale = colours.of_coverage(level, 0, 1)

    def seen(values):
        return scale.cmap(scale.norm(np.array(values)))[:, :3] ** 2.2

    alpha = 1 - level
    for eyes in (np.eye(3), *COLOUR_BLIND):
        lightness = np.cbrt(seen([0, 0.29 * level, 0.84 * level, level, 1]) @ np.transpose(eyes) @ LUMINANCE)
        assert np.diff(lightness).min() > 0.08
        too_little, too_much = seen([level - alpha / 3, level + alpha / 3]) @ np.transpose(eyes)
        assert too_little[0] > too_little[2] + 0.05 and too_much[2] > too_much[0] + 0.1


def test_a_coverage_has_the_same_colour_however_low_the_scale_goes():
    wide, narrow = (colours.of_coverage(0.95, low, 1) for low in (0.1, 0.9))
    assert wide.cmap(wide.norm(0.93)) == pytest.approx(narrow.cmap(narrow.norm(0.93)), abs=0.02)


def test_the_users_layout_and_axes():
    figure = Figure()
    axes = figure.subplots(1, 2)
    assert grid(20, 50).plot("coverage", ax=axes, colour="method", panels="n", limits=(0.8, 1)) is figure
    for each, n in zip(axes, (20, 50), strict=True):
        assert each.get_ylim() == (0.8, 1) and each.get_title().startswith(f"participants: {n}")
        np.testing.assert_allclose(each.get_lines()[0].get_ydata(), wald_coverage(n), atol=1e-10)
    turned = grid(20, 50).plot(x="n", y="p", limits=(0.9, 1)).axes[0].collections[0]
    np.testing.assert_allclose(turned.get_array()[:, 1], wald_coverage(50), atol=1e-10)
    assert (turned.norm.vmin, turned.norm.vmax) == (0.9, 1)


def test_a_variable_without_room_is_at_its_worst_and_the_figure_says_so():
    axes = Figure().subplots()
    grid(20, 50).plot(ax=axes)
    assert "the least over the values of participants" in " ".join(axes.get_title().split())
    np.testing.assert_allclose(axes.get_lines()[0].get_ydata(), np.fmin(*map(wald_coverage, (20, 50))), atol=1e-10)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"x": "m"}, "x: 'm' is unknown"),
        ({"x": "p", "panels": ["p"]}, "already named in x"),
        ({"y": "n", "colour": "method"}, "is a map"),
        ({"colour": "p"}, "50 values, too many"),
        ({"panels": "p"}, "150 panels"),
        ({"limits": (1, 0.9)}, "the least and the greatest"),
        ({"limits": (80, 100)}, "as proportions"),
        ({"labels": {"q": "mine"}}, "'q' is unknown"),
        ({"ax": "left"}, "expected the axes"),
        ({"ax": Figure().subplots(1, 2)}, "3 panels, so it needs as many axes"),
        ({"kind": "comparison", "x": "p"}, "has set axes"),
    ],
)
def test_a_layout_that_cannot_be_drawn_is_refused(keywords, cause):
    with pytest.raises(planner.InputError, match=cause):
        grid(20, 50).plot(**keywords)


def assert_nothing_overlaps(figure):
    FigureCanvasAgg(figure).draw()
    unseen = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = [*axis.majorTicks, *axis.minorTicks]
        unseen |= {tick.label1 for tick in ticks if tick.get_loc() is None or not low <= tick.get_loc() <= high}
    texts = [each for each in figure.findobj(Text) if each.get_visible() and each.get_text() and each not in unseen]
    boxes = [(each.get_text(), each.get_window_extent().padded(-1)) for each in texts]
    assert figure.get_figwidth() <= 7.2 and min(each.get_fontsize() for each in texts) >= 8
    assert [text for text, box in boxes if not all(figure.bbox.contains(*corner) for corner in box.corners())] == []
    assert [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)] == []


@pytest.mark.parametrize(
    "draw",
    [
        lambda: many().plot(),
        lambda: many().plot("width", x="n", y="method"),
        lambda: grid(20, 50).plot("width", colour="method", panels="n"),
        lambda: grid(20, 50).plot(x="method", colour="n"),
        lambda: grid(20).plot(),
        lambda: grid(20).plot("comparison"),
        lambda: grid(20).plot("comparison", labels={"measure": "the share of lambs " * 25}),
    ],
)
def test_no_words_overlap_at_the_size_of_a_page(draw):
    assert_nothing_overlaps(draw())


@pytest.mark.parametrize("layout", [{"colour": "method", "panels": "n"}, {"x": "p", "y": "n"}])
def test_a_figure_of_one_column_has_the_users_words_and_nothing_over_its_data(layout):
    figure = Figure(figsize=(3.35, 7), layout="constrained")
    axes = figure.subplots(3)
    grid(20, 50, 100).plot(ax=axes, labels={"p": "prevalence in ewes", "subject": "ewes"}, **layout)
    axes[0].set_xticks([0.125, 0.4])
    assert_nothing_overlaps(figure)
    assert [each.get_text() for each in axes[0].get_xticklabels()] == ["12.5%", "40%"]
    assert axes[0].get_xlabel() == "Prevalence in ewes (p)" and not any(each.get_legend() for each in axes)


def test_a_vector_file_has_no_image_of_the_map_and_no_type_3_font():
    svg, pdf = io.BytesIO(), io.BytesIO()
    figure = many().plot()
    figure.savefig(svg, format="svg")
    figure.savefig(pdf, format="pdf")
    # Only the bar of colours may be an image.
    assert svg.getvalue().count(b"<image") <= 1 and b"/Type3" not in pdf.getvalue()


def test_a_notebook_shows_the_verdict_the_figure_and_every_method():
    result = grid(20, 50)
    shown = result._repr_html_().partition("<details>")[0]
    assert result.verdict.partition(". ")[0] in shown and shown.count("data:image/png") == 1
    assert re.findall(r"<tr><td>(.*?)</td>", shown) == ["wald", "bayes (flat)", "bayes (rare)"]
    least, most = np.quantile([wald_coverage(20), wald_coverage(50)], [0, 1])
    assert f"<td>{100 * least:.3g}% to {100 * most:.3g}%</td>" in shown


@pytest.mark.slow
def test_the_notebook_of_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = json.loads((Path(__file__).parents[2] / "docs" / "three-uses.ipynb").read_text(encoding="utf-8"))["cells"]
    names = {}
    shown = []
    for source in ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"):
        exec(source, names)
        last = source.splitlines()[-1]
        if last in names:
            shown.append(names[last]._repr_html_())
            assert_nothing_overlaps(names[last].plot())
    assert len(shown) == 3 and all("data:image/png" in each and "<table>" in each for each in shown)
    assert "until 60 cases are found" in shown[0] and (tmp_path / "stopping-count.docx").exists()
