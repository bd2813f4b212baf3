"""A report's first printed page holds all that a reader needs, in words, and the Word file holds the same."""

import base64
import html
import io
import re
import shutil
import subprocess
from pathlib import Path

import docx
import numpy as np
import pypdf
import pytest
from scipy import stats
from visitor import chromium

import planner
from planner.present import saving
from planner.present.report import page
from planner.present.report.document import document_of
from planner.present.report.parts import cell_text
from planner.scenario.reading import parse_scenario
from planner.scenario.running import run_scenario

MODEL = "binomial"
SCENARIOS = Path(__file__).parents[2] / "scenarios"
SURVEY = "model = 'binomial'\n[plan]\nrequire = { width = { max = 0.1, probability = 0.9 } }\n"
PARTS = ("What this assumes", "If the guesses are off", "Sample-size justification", "study-planner 0.1.0.")


def study_of(source):
    return run_scenario(parse_scenario(source, Path("scenario")), "cpu")


def report_of(source):
    return page.report_of(document_of(study_of(source), {}))


def words_of(report):
    """All that a reader of the page meets, but for the scenario at its end."""
    body = report.page[report.page.index("<main") : report.page.index("<pre>")]
    return html.unescape(re.sub(r'<img alt="([^"]*)"[^>]*>|<[^>]*>', lambda tag: f" {tag[1] or ''} ", body))


def narrow_enough(n, p):
    limits = np.array([stats.binomtest(cases, n).proportion_ci(method="wilson") for cases in range(n + 1)])
    return stats.binom.pmf(np.arange(n + 1), n, p)[np.diff(limits)[:, 0] <= 0.1].sum()


@pytest.mark.parametrize(
    ("guess", "tried"),
    [
        ("0.15", [0.12, 0.18]),
        ("{ between = [0.1, 0.2] }", [0.1, 0.2]),
        ("{ beta = [7, 35] }", stats.beta(7, 35).ppf([0.05, 0.95])),
    ],
)
def test_every_kind_of_guess_is_varied_and_the_chances_are_true(guess, tried):
    report = report_of(f"{SURVEY}truth.p = {guess}\nnonresponse = 0.1")
    (opening,) = report.document.openings
    n = int(re.fullmatch(r"Plan on (\d+) participants.", opening.answer[0])[1])
    for row, p in zip(opening.details[0].rows, tried, strict=True):
        shown, chance = (float(re.search(r"([\d.]+)%", text)[1]) / 100 for text in row[:2])
        assert shown == pytest.approx(p, abs=0.004) and chance == pytest.approx(narrow_enough(n, shown), abs=1.1e-3)
        assert row[2] == ("yes" if chance >= 0.9 else "no")
    assert f"With this plan's {n} it is" in opening.figure.description
    assert not re.search(r"\de-\d|`", words_of(report))


def test_a_figure_is_titled_in_words():
    bound = {"lower": {"min": 0, "probability": 0.8}}
    figure = planner.plan("two-binomial", {"p1": 0.6, "p2": 0.2}, require=bound, allocation="1:1").plot()
    assert figure.get_suptitle() == "Power against participants in each group"
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("Participants in each group", "Power")


def test_an_infeasible_plan_says_in_words_what_would_do():
    (opening,) = report_of(f"{SURVEY}truth.p = 0.15\nbudget = 100").document.openings
    assert opening.answer[0] == "No design meets the requirements." and not opening.paragraphs
    assert "A budget of 227 would do: 227 participants" in opening.answer[1]


def test_no_figure_is_one_dot_and_the_recommended_method_is_marked():
    grid = "[evaluate]\ndesign.n = 20\ntruth.p = 0.3\nmethods = ['mle']\nmetrics = ['bias']"
    assert not report_of(
        f"model = 'binomial'\n{grid}\n[analyze]\ndata = {{ n = 9, cases = 2 }}\nmethods = ['mle']"
    ).figures
    report = report_of("model = 'binomial'\n[analyze]\ndata = { n = 200, cases = 35 }\nmethods = ['wald', 'wilson']")
    assert re.findall(r'<tr class="recommended"><td>([^<]*)', report.page) == ["Wilson score (recommended)"]
    lower, upper = stats.binomtest(35, 200).proportion_ci(method="wilson")
    assert f"(recommended), {lower:.4g} to {upper:.4g}" in report.document.openings[0].figure.description


@pytest.mark.parametrize(
    ("value", "text"), [(3.1e-11, "3.1 × 10⁻¹¹"), (-0.25, "−0.25"), (np.inf, "∞"), (np.nan, "-"), ("1e-5", "1e-5")]
)
def test_a_number_in_a_table_is_typeset_and_text_is_left(value, text):
    assert cell_text(value) == text


def test_the_word_file_holds_the_same_and_is_kept_once_edited(tmp_path):
    study = study_of(f'title = "<b>Herds\\u0007"\n{SURVEY}truth.p = 0.15')
    saving.save(study, tmp_path, {})
    file = docx.Document(tmp_path / "report.docx")
    texts = [each.text for each in file.paragraphs]
    assert texts[0] == "<b>Herds\ufffd" and set(study.plan.paragraph.split("\n\n")) <= set(texts)
    assert texts.index("Sample-size justification") < texts.index("Appendix: diagnostics")
    alternatives = re.findall(r'<img alt="([^"]*)"', (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert [shape._inline.docPr.get("descr") for shape in file.inline_shapes] == list(map(html.unescape, alternatives))
    saving.save(study, tmp_path, {})
    assert not list(tmp_path.glob("kept*"))
    file.add_paragraph("My own methods section.")
    file.save(tmp_path / "report.docx")
    with pytest.warns(UserWarning, match="kept-1-report.docx"):
        saving.save(study, tmp_path, {})
    assert docx.Document(tmp_path / "kept-1-report.docx").paragraphs[-1].text == "My own methods section."


@pytest.mark.slow
def test_the_first_printed_page_holds_the_whole_plan(tmp_path):
    with chromium() as browser:
        for name in ("gallinule", "non-inferiority", "prevalence", "alcohol"):
            report = report_of((SCENARIOS / f"{name}.toml").read_text(encoding="utf-8"))
            assert not re.search(r"\de-\d|`", words_of(report))
            (tmp_path / "report.html").write_text(report.page, encoding="utf-8")
            browser.get((tmp_path / "report.html").as_uri())
            # US Letter, the default, is shorter than A4.
            printed = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", {})["data"])
            first = pypdf.PdfReader(io.BytesIO(printed)).pages[0]
            text = re.sub(r"\s", "", first.extract_text()).replace("ﬁ", "fi").replace("ﬀ", "ff")
            assert all(part.replace(" ", "") in text for part in ("Plan on", *PARTS)), name
            assert len(first.images) == 1 and "Appendix" not in text


@pytest.mark.slow
def test_the_first_page_of_the_word_file_holds_the_whole_plan(tmp_path):
    if not shutil.which("soffice"):
        pytest.skip("the Word file is not laid out in pages, as LibreOffice is not installed")
    names = ("gallinule", "non-inferiority", "prevalence")
    for name in names:
        report = report_of((SCENARIOS / f"{name}.toml").read_text(encoding="utf-8"))
        (tmp_path / f"{name}.docx").write_bytes(report.word)
    own_profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", own_profile, "--headless", "--convert-to", "pdf", *(f"{name}.docx" for name in names)]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    for name in names:
        first, *others = pypdf.PdfReader(tmp_path / f"{name}.pdf").pages
        text = re.sub(r"\s", "", first.extract_text())
        assert all(part.replace(" ", "") in text for part in ("Plan on", *PARTS)), name
        assert first.images and "Appendix" not in text and any("Appendix" in each.extract_text() for each in others)
