"""A study as the parts of a report: an opening for each result, the plans first, and an appendix."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from planner.base import progress
from planner.base.remarks import Kind
from planner.engines.sources.field_rule import FieldRule
from planner.present import add_ons, comparison, evaluation, field_rule, field_table
from planner.present import analysis as analysis_words
from planner.present.blocks import Block, Table
from planner.present.figures import RULE, drawings_of, usual_drawings
from planner.present.plots.style import Drawings
from planner.present.protocol.paragraph import vocabulary_of
from planner.present.protocol.vocabulary import Vocabulary
from planner.present.report import findings, plans
from planner.present.report.in_words import InWords
from planner.present.report.parts import Diagnostics, Document, Illustration, Opening
from planner.present.study import blocks_of, heading_of
from planner.results.base import Result, notes_of
from planner.results.study import Section, Study, sections_of

# How a door other than the command puts a text, given the words for its notation.
Speech = Callable[[str, InWords | None], str]

# The kinds of section in the order in which a reader wants them, each with its heading.
_HEADINGS = {
    "plan": "Study plan",
    "table": "Table for the field",
    "compare": "Comparison",
    "analyze": "Analysis",
    "evaluate": "Evaluation",
}
# The shares of the work at which a plan's curve is begun, and its table of wrong guesses.
_BEFORE_THE_CURVE = 0.15
_BEFORE_THE_TABLE = 0.45
_BEFORE_THE_APPENDIX = 0.7


def _illustrations(drawings: Drawings, *, every: bool = False) -> Iterator[Illustration]:
    """The figures that show more than one mark, or every one, each drawn when it is asked for."""
    for kind, draw in drawings.items():
        picture = draw()
        if picture.is_telling or every:
            yield Illustration(kind, picture.as_png(), picture.description, picture.is_telling)


def _first_sentence_apart(text: str) -> list[str]:
    first, stop, rest = text.partition(". ")
    return [first + stop.strip(), rest] if rest else [first]


def _cautions(section: Section, said: str = "") -> list[str]:
    """A result's notes that are warnings, but for those that are `said` already."""
    return [note for note in notes_of(section.result, Kind.CAUTION) if note not in said]


def _with_rule(opening: Opening, result: Result, rule: FieldRule | None, words: Vocabulary) -> Opening:
    """An opening with its rule, if it has one. The rule's figure is not shown twice."""
    if rule is None:
        return opening
    is_shown = opening.figure and opening.figure.kind == RULE
    drawings = {kind: draw for kind, draw in drawings_of(result).items() if kind == RULE and not is_shown}
    return replace(
        opening,
        rule=field_rule.blocks(rule, words),
        rule_in_a_terminal=field_rule.blocks(rule, words, for_a_terminal=True),
        rule_figure=next(_illustrations(drawings), None),
    )


def _of_plan(section: Section) -> Iterator[Opening]:
    plan = section.result
    with progress.stage("writing the paragraph", 0, _BEFORE_THE_CURVE):
        paragraph = plan.paragraph or ""
        on_prices = () if plans.speaks_of_money(plan) else plan.problem.costs.remarks
        opening = Opening(
            plans.answer(plan),
            warnings=[*_cautions(section, " ".join([paragraph, *on_prices])), *plans.warnings(plan)],
            basis_heading="What this assumes",
            basis=plans.assumptions(plan),
            paragraphs=paragraph.split("\n\n") if paragraph else (),
            rule=plans.by_stratum(plan),
            rule_in_a_terminal=add_ons.by_stratum(plan),
        )
    yield opening
    with progress.stage("drawing the curve", _BEFORE_THE_CURVE, _BEFORE_THE_TABLE):
        opening = replace(opening, warnings=[*opening.warnings, *plans.unsteady(plan)])
        opening = replace(opening, figure=next(_illustrations(drawings_of(plan)), None))
        opening = _with_rule(opening, plan, plan.diagnosis.rule, vocabulary_of(plan))
    yield opening
    with progress.stage("trying other guesses", _BEFORE_THE_TABLE, 1):
        details = plans.if_guesses_are_off(plan)
    yield replace(opening, details_heading="If the guesses are off", details=details)


def _of_analysis(section: Section) -> Iterator[Opening]:
    analysis = section.result
    if analysis.advice:
        words = analysis_words.vocabulary_of(analysis)
        answer = _first_sentence_apart(words.fill(analysis.estimates.advice.text))
        opening = Opening(answer, warnings=_cautions(section), basis_heading="So far", basis=findings.data(analysis))
        yield _with_rule(opening, analysis, analysis.estimates.rule, words)
        return
    yield Opening(
        [*findings.answer(analysis), *analysis_words.what_was_fitted(analysis)],
        warnings=[*_cautions(section), *findings.warnings(analysis)],
        basis_heading="The data",
        basis=findings.data(analysis),
        figure=next(_illustrations({"intervals": drawings_of(analysis)["intervals"]}), None),
        details_heading="What each method gives",
        details=[*findings.tables(analysis), *notes_of(analysis, Kind.READING)],
    )


def _of_evaluation(section: Section) -> Iterator[Opening]:
    result = section.result
    is_compared = result.table.is_comparison
    compared = comparison.blocks(result) if is_compared else []
    verdicts = [comparison.verdict_on(each) for each in comparison.comparable(result)]
    yield Opening(
        _first_sentence_apart(evaluation.headline(result)),
        warnings=_cautions(section),
        figure=next(_illustrations(usual_drawings(result)), None),
        details_heading="The intervals side by side" if compared else "Each method",
        details=[block for block in compared if block not in verdicts] or evaluation.of_every_method(result),
    )


def _of_table(section: Section) -> Iterator[Opening]:
    table = section.result
    paragraphs = field_table.paragraphs(table)
    yield Opening(
        _first_sentence_apart(field_table.headline(table)),
        warnings=[*_cautions(section, " ".join(paragraphs)), *field_table.warnings(table)],
        figure=next(_illustrations(drawings_of(table)), None),
        details_heading="A plan in each row",
        details=[field_table.in_words(table)],
        paragraphs=paragraphs,
    )


_OPENINGS = {"plan": _of_plan, "table": _of_table, "analyze": _of_analysis, "evaluate": _of_evaluation}


def _in_words(section: Section) -> InWords | None:
    """The words for a result's notation. An evaluation from another version may have none."""
    verb, _, result = section
    if verb == "plan":
        say = plans.wording_of(result)
        checks = result.problem.checks
        return InWords(vocabulary_of(result), {str(check.requirement): say.requirement(check) for check in checks})
    if verb == "analyze":
        return InWords(analysis_words.vocabulary_of(result))
    words = vocabulary_of(result.plans[0]) if verb == "table" else evaluation.vocabulary_of(result)
    return InWords(words) if words else None


def _reworded(blocks: Sequence[Any], in_words: InWords | None, speech: Speech | None) -> list[Any]:
    """Some paragraphs and tables in words, and in the language of whoever asked."""

    def reworded(block: Block) -> Block:
        if speech and isinstance(block, str):
            return speech(block, in_words)
        block = in_words.block(block) if in_words else block
        if speech and isinstance(block, Table):
            return replace(block, title=speech(block.title, None).removesuffix("."))
        return block

    return list(map(reworded, blocks))


def openings_in_stages(section: Section, speech: Speech | None = None) -> Iterator[Opening]:
    """A result's opening, each time more complete, so that a page can show an answer before its curve is drawn."""
    reword = partial(_reworded, in_words=_in_words(section), speech=speech)
    for opening in _OPENINGS[section.verb](section):
        # The answer of an analysis, and that of a feasible plan, are made in words.
        is_in_notation = section.verb in ("evaluate", "table") or (
            section.verb == "plan" and not section.result.feasible
        )
        yield replace(
            opening,
            answer=reword(opening.answer) if is_in_notation else opening.answer,
            warnings=reword(opening.warnings),
            details=reword(opening.details),
        )


def in_order(study: Study) -> list[int]:
    """The places of a study's sections, in the order of its report."""
    kinds = list(_HEADINGS)
    return sorted(range(len(study.sections)), key=lambda place: kinds.index(heading_of(study.sections[place])))


def _diagnostics(section: Section, opening: Opening, speech: Speech | None, *, in_haste: bool) -> Diagnostics:
    verb, _, result = section
    left_out = {RULE, opening.figure.kind if opening.figure else RULE}
    if in_haste and verb == "plan" and not result.diagnosis.budgets:
        # A frontier takes a search for each budget, which can be more work than all the rest.
        left_out.add("frontier")
    figures = list(
        _illustrations(
            {kind: draw for kind, draw in usual_drawings(result).items() if kind not in left_out}, every=not in_haste
        )
    )
    compared = comparison.blocks(result) if verb == "evaluate" else []
    if verb == "plan":
        blocks = plans.case_for(result)
    elif verb == "table":
        blocks = [note for note in result.notes if note not in " ".join(opening.paragraphs)]
    elif verb == "evaluate" and result.table.is_comparison:
        blocks = [block for block in blocks_of(result) if block not in compared]
    else:
        blocks = [*compared, *blocks_of(result)]
    blocks = _reworded(blocks, _in_words(section), speech)
    said = [*opening.paragraphs, *opening.warnings, *opening.details]
    if verb == "analyze":
        said.append(" ".join(analysis_words.what_was_fitted(result)))
        said += [*opening.rule, *_reworded(opening.rule_in_a_terminal, _in_words(section), speech)]
    shown, unshown = ([each for each in figures if each.is_telling == wanted] for wanted in (True, False))
    return Diagnostics(opening.title, shown, [block for block in blocks if block not in said], unshown)


def _made_by(study: Study) -> str:
    record = study.record
    seed = "" if record["seed"] is None else f", with seed {record['seed']},"
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    repeats = " Running this scenario repeats it." if study.source else ""
    return f"Computed on the {record['device'].upper()}{seed} by {versions}.{repeats}"


def _title(study: Study) -> str:
    return study.title or (_HEADINGS[heading_of(study.sections[0])] if len(study.sections) == 1 else "Study")


def document_so_far(study: Study, opening: Opening) -> Document:
    """The report of a study of one section that was cancelled once its answer was known."""
    rest = Diagnostics("", (), ["The calculation was cancelled before the rest of this report was made."])
    return Document(_title(study), [opening], (), [rest], _made_by(study), study.source)


def document_of(study: Study, done: Mapping[int, Opening] | None = None, speech: Speech | None = None) -> Document:
    """A study's report. Any openings that are `done`, by the place of their section, are not made again.

    With those, someone is waiting at the web page, and a frontier that was not asked for is not drawn.
    """
    openings = []
    appendix = []
    places = in_order(study)
    for turn, place in enumerate(places):
        section = study.sections[place]
        with progress.stage("writing the report", turn / len(places), (turn + 1) / len(places)):
            with progress.stage("", 0, _BEFORE_THE_APPENDIX):
                opening = (done or {}).get(place) or list(openings_in_stages(section, speech))[-1]
            title = section.title or (_HEADINGS[heading_of(section)] if len(places) > 1 else "")
            openings.append(replace(opening, title=title))
            with progress.stage("", _BEFORE_THE_APPENDIX, 1):
                appendix.append(_diagnostics(section, openings[-1], speech, in_haste=done is not None))
    side_by_side = plans.side_by_side(sections_of(study, "plan"))
    return Document(_title(study), openings, side_by_side, appendix, _made_by(study), study.source)
