"""A result in a notebook: the opening of its report, with all that it prints folded beneath."""

from dataclasses import replace

from planner.present.blocks import as_html
from planner.present.report import page
from planner.present.report.document import in_order, openings_in_stages
from planner.present.report.parts import Opening
from planner.present.study import as_a_study, blocks_of
from planner.results.base import Result
from planner.results.study import Section

# A notebook's own style would set tables to the right, and its dark theme light type on the pale boxes.
_STYLE = ".report .answer, .report .warnings { color: #111 } .report table { margin-left: 0 !important }"


def _opening(section: Section) -> Opening:
    found = replace(list(openings_in_stages(section))[-1], title=section.title)
    if section.verb != "evaluate" or section.result.table.is_comparison or not section.result.verdict:
        return found
    first, stop, rest = section.result.verdict.partition(". ")
    return replace(found, answer=[first + stop.strip(), rest])


def html(result: Result) -> str:
    """Its verdict, its figure and its tables."""
    study = as_a_study(result)
    openings = "".join(page.on_screen(_opening(study.sections[place])) for place in in_order(study))
    rest = f"<details><summary>In full</summary>{as_html(blocks_of(result))}</details>"
    return f'<style>{page.style()}{_STYLE}</style><div class="report">{openings}{rest}</div>'
