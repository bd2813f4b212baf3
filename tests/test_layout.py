"""The shape of the source, where import-linter cannot hold it."""

import re
from collections import Counter
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "planner"
MODULES = {path.relative_to(SOURCE): path.read_text(encoding="utf-8") for path in SOURCE.rglob("*.py")}
# These declare, or list the parts of, a model. All others ask its source of outcomes.
MAY_SEE_A_RULE = ("contract/", "engines/sources/", "likelihood/outcome.py", "inputs/registry.py")


def test_no_folder_has_over_twenty_modules():
    assert [folder for folder, count in Counter(path.parent for path in MODULES).items() if count > 20] == []


def test_only_the_source_of_outcomes_asks_whether_a_model_stops_or_has_a_second_stage():
    asking = [path.as_posix() for path, text in MODULES.items() if re.search(r"\.(stopping|second_stage)\b", text)]
    assert [path for path in asking if not path.startswith(MAY_SEE_A_RULE)] == []


def test_the_presentation_runs_no_search_and_no_sum():
    drawn = [path for path, text in MODULES.items() if re.search(r"\.workings|\.evaluator|runtime|\.chunk\(", text)]
    assert [path for path in drawn if path.parts[0] == "present"] == []
