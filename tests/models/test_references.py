"""A protocol can name every built-in method, and cites only whole references that belong to that method."""

import re
from pathlib import Path

import pytest

from planner import intervals
from planner.cli.catalogue import describe
from planner.contract import PROBABILITY, Measure, Method
from planner.inputs.registry import all_models, find_model
from planner.models import references

MODELS = all_models()
PAGES = Path(__file__).parents[2] / "docs" / "models"
PUBLICATIONS = {name: text for name, text in vars(references).items() if name.isupper()}
# The variant with a known sensitivity and specificity is the only one that has a method of its own.
KNOWN_ACCURACIES = MODELS["imperfect-test"].variant({"known_positive": 0, "known_negative": 0})

each_model = pytest.mark.parametrize("model", [*MODELS.values(), KNOWN_ACCURACIES], ids=lambda model: model.name)


def methods_of(model):
    return [method for measure in model.measures for method in measure.methods]


def cited_by(model):
    return {reference for method in methods_of(model) for reference in method.references}


def find(model, measure, name):
    methods = next(each.methods for each in MODELS[model].measures if each.name == measure)
    return next(method for method in methods if method.name == name)


@each_model
def test_every_method_has_a_title_for_prose(model):
    for method in methods_of(model):
        assert method.title not in ("", method.name)
        # The paragraph supplies the article and the noun.
        assert not re.search(r"^(the|an?) | (interval|test|estimator)$", method.title), method.title


@each_model
def test_references_belong_to_methods_and_not_to_the_model(model):
    assert model.source == ""
    for method in methods_of(model):
        assert isinstance(method.references, tuple)
        assert len(set(method.references)) == len(method.references)


def test_the_methods_cite_the_listed_publications_and_no_others():
    cited = set().union(*map(cited_by, [*MODELS.values(), KNOWN_ACCURACIES, find_model("binomial+looks")]))
    assert cited == set(PUBLICATIONS.values())


@pytest.mark.parametrize("name", PUBLICATIONS)
def test_a_citation_is_whole(name):
    author = r"\w+ [A-Z]{1,3}"
    article = r"[\w ,]+ \d+:(?P<first>\d+)–(?P<last>\d+)"
    unpaged = r"Preprint|(3rd edition\. )?Wiley(, chapter \d+)?|International Agency for Research on Cancer"
    pattern = rf"{author}(, {author})* \((?P<year>\d{{4}})\)\. [^.]{{15,}}\. ({article}|{unpaged})"
    parts = re.fullmatch(pattern, PUBLICATIONS[name])
    assert parts
    assert name.startswith(PUBLICATIONS[name].split()[0].upper()) and parts["year"] in name
    assert parts["first"] is None or int(parts["first"]) < int(parts["last"])


@each_model
def test_luis_book_is_cited_only_for_its_chapter_on_one_proportion(model):
    one_proportion = model.name in ("binomial", "hypergeometric", "inverse-binomial", "cluster-binomial")
    one_proportion |= model.name == "diagnostic-accuracy"
    of_lui = [reference for reference in cited_by(model) if "Lui" in reference]
    assert of_lui == ([references.LUI_2004_CHAPTER_1] if one_proportion else [])


@pytest.mark.parametrize(
    ("model", "measure", "name", "title", "authors"),
    [
        ("binomial", "proportion", "wald", "Wald", []),
        ("binomial", "proportion", "wilson", "Wilson score", ["Wilson"]),
        ("hypergeometric", "proportion", "wilson", "finite-population Wilson score", ["Wilson", "Cochran"]),
        ("two-binomial", "risk-difference", "miettinen-nurminen", "Miettinen-Nurminen score", ["Miettinen"]),
        ("two-binomial", "risk-difference", "score", "Mee score", ["Mee"]),
        ("two-binomial", "risk-ratio", "score", "Koopman score", ["Koopman"]),
        ("two-binomial", "odds-ratio", "score", "Cornfield score", ["Cornfield"]),
        ("two-inverse", "risk-ratio", "score", "Rao score", []),
        ("two-cluster", "risk-ratio", "log", "design-effect-adjusted Katz log", ["Katz"]),
        ("paired-binomial", "risk-difference", "score", "Tango score", ["Tango"]),
        ("stratified-binomial", "odds-ratio", "mantel-haenszel", "Mantel-Haenszel", ["Mantel", "Robins"]),
        ("matched-logistic", "odds-ratio", "mle", "conditional logistic regression maximum likelihood", ["Breslow"]),
    ],
)
def test_the_credit_follows_the_design_and_the_measure(model, measure, name, title, authors):
    method = find(model, measure, name)
    assert method.title == title
    assert [reference.split()[0] for reference in method.references] == authors


def test_a_derived_method_keeps_its_title_and_references():
    method = Method("mine", estimate=lambda v: v.cases / v.n, title="My own", references=("A citation",))
    risk = Measure("risk", "of a case", PROBABILITY, "p", (method,), estimator="mine", interval=None)
    (derived,) = intervals.derive("survival", "of no case", PROBABILITY, intervals.complement_of(risk)).methods
    assert (derived.title, derived.references) == ("My own", ("A citation",))
    assert find("two-binomial", "nnt", "newcombe").references == (references.NEWCOMBE_1998_INDEPENDENT,)
    assert find("two-binomial", "relative-difference", "log").title == "Katz log"


def in_one_line(path):
    return " ".join(path.read_text(encoding="utf-8").split())


@each_model
def test_its_page_names_its_sources_and_the_references_give_them_whole(model):
    entries = in_one_line(PAGES.parent / "references.md").split(" - ")[1:]
    named = set()
    for entry in entries:
        authors, year = re.match(r"(.*?) \((\d{4}[a-c]?)\)", entry).groups()
        surnames = [author.rpartition(" ")[0] for author in authors.split(", ")]
        in_short = " and ".join(surnames if len(surnames) < 3 else [surnames[0], "others"])
        if re.search(
            rf"(?:;| is| are) {in_short} \({year}\)", in_one_line(PAGES / f"{model.name}.md").partition("## Sources")[2]
        ):
            named.add(entry.replace(year, year[:4], 1).removesuffix("."))
    fullest = KNOWN_ACCURACIES if model.name == KNOWN_ACCURACIES.name else model
    assert named & set(PUBLICATIONS.values()) == cited_by(fullest)


def test_the_catalogue_says_which_methods_cite_each_reference():
    blocks = describe(MODELS["two-binomial"])
    assert f"{references.MIETTINEN_NURMINEN_1985}. For miettinen-nurminen." in blocks
    assert f"{references.MEE_1984}. For score (risk-difference, nnt)." in blocks
