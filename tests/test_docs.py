"""The examples in the docs run, and their links lead somewhere.

The `planner` commands in a page's `sh` blocks run in order, in one folder. It holds the `scenarios` folder and the
files that the page shows: a `csv` or `toml` block is saved under the last such name that the text before it gives in
backticks. A command must succeed, unless its line ends in a comment such as `# exit status 3`.

What a page quotes of a block's output is checked too. From an `sh` block to the next heading or block of code, each
number in bold must be one that the block printed, and a `text` block must be part of what it printed.
"""

import re
import shlex
import shutil
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import planner
from planner.cli.main import BAD_INPUT, app
from planner.inputs.registry import all_models

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

# The commands that are not run, as patterns for their start. Any other must be a `planner` command.
SKIPPED = (
    r"planner app\b",  # serves until it is stopped
    r"planner .*--scheduler\b",  # needs a cluster that is already running
    r"pip ",
    r"make ",
    r"python benchmarks/",
)

NUMBER = r"[-−]?\d+(?:,\d{3})*(?:\.\d+)?%?"
BOLD_NUMBER = rf"\*\*({NUMBER})\*\*"

# For a page that speaks of `study.toml` without showing one.
SMALL_STUDY = """
model = "binomial"

[evaluate]
design = { n = [20, 50] }
truth = { p = [0.1, 0.3] }
methods = ["wilson"]
"""


@dataclass(frozen=True)
class Command:
    """One command of a shell example, the file that `>` sends its output to, and the exit status that it promises."""

    words: tuple[str, ...]
    output: str | None = None
    status: int = 0

    def __str__(self):
        return shlex.join(self.words)

    @property
    def is_skipped(self):
        return any(re.match(pattern, str(self)) for pattern in SKIPPED)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def shown_files(page, language, usual_name):
    """The name and the text of each file that a page shows in this language."""
    source = page.read_text(encoding="utf-8")
    for text in blocks(page, language):
        before = source[: source.index(f"```{language}\n{text}")]
        names = re.findall(rf"`([\w-]+\.{language})`", before)
        yield (names[-1] if names else usual_name), text


def shown_tables(page):
    return list(shown_files(page, "csv", "pilot.csv"))


def shown_scenarios(page):
    return [(name, text) for name, text in shown_files(page, "toml", "study.toml") if "model =" in text]


def read_line(line):
    """The commands on one line of shell, which may use quotes, comments, `&&` and `>`."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    promised = re.search(r"#.*exit status (\d+)", line)
    status = int(promised[1]) if promised else 0
    for is_separator, group in groupby(lexer, lambda word: word == "&&"):
        if is_separator:
            continue
        words, output = list(group), None
        if words[-2:-1] == [">"]:
            words, output = words[:-2], words[-1]
        # A setting before another program does not matter, as that is skipped. Before `planner` it is refused.
        while re.match(r"[A-Z_]+=", words[0]) and "planner" not in words:
            del words[0]
        yield Command(tuple(words), output, status)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [command for line in lines for command in read_line(line)]


def commands_to_run(page):
    return [command for command in commands(page) if not command.is_skipped]


def shell_examples(page):
    """Each `sh` block of a page, with the text that may quote its output."""
    pattern = r"^```sh\n(.*?)^```\n(.*?)(?=^#|^```(?!text)\w|\Z)"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def rounding_range(number):
    """The least and the greatest value that a written number, such as `1,200` or `17.5%`, can be rounded from."""
    digits = number.replace("−", "-").replace(",", "").removesuffix("%")
    half_unit = 0.5 * 10 ** -len(digits.partition(".")[2])
    scale = 0.01 if number.endswith("%") else 1
    return (float(digits) - half_unit) * scale, (float(digits) + half_unit) * scale


def misquoted(text, output):
    """The bold numbers and the `text` blocks of a passage that are not in the output."""
    printed = [sum(rounding_range(number)) / 2 for number in re.findall(NUMBER, output)]
    wrong = []
    for number in re.findall(BOLD_NUMBER, text):
        least, greatest = rounding_range(number)
        if not any(least - 1e-12 <= value <= greatest + 1e-12 for value in printed):
            wrong.append(number)
    for quotation in re.findall(r"^```text\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        # Where the lines break depends on the terminal.
        if "".join(quotation.split()) not in "".join(output.split()):
            wrong.append(quotation)
    return wrong


def run_command(command):
    """Run a command, check its exit status, and return what it printed."""
    result = CliRunner().invoke(app, command.words[1:], prog_name="planner")
    # Outside the tests it is `main`, around `app`, that turns this error into an exit status.
    status = BAD_INPUT if isinstance(result.exception, planner.InputError) else result.exit_code
    assert status == command.status, f"{command}\n{result.output}\n{result.exception!r}"
    if command.output:
        Path(command.output).write_text(result.stdout, encoding="utf-8")
    return result.stdout


def pages_with(examples):
    return pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)


@pytest.mark.slow
@pages_with(lambda page: blocks(page, "python") or blocks(page, "toml"))
@pytest.mark.usefixtures("tiered")
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    if page.stem == "gallery":
        # It states no figures, and the benchmarks run it as it stands.
        request.getfixturevalue("few_replicates")
    monkeypatch.chdir(tmp_path)
    for name, text in shown_tables(page):
        Path(name).write_text(text, encoding="utf-8")
    # The shell examples run the last version of a scenario that the page shows, so that one is not run twice.
    named = {command.words[2] for command in commands_to_run(page) if command.words[1:2] == ("run",)}
    last_versions = dict(shown_scenarios(page))
    for name, text in shown_scenarios(page):
        Path(name).write_text(text, encoding="utf-8")
        if name not in named or text != last_versions[name]:
            assert len(planner.run(name).to_dataframe())
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


@pytest.mark.slow
@pages_with(commands_to_run)
@pytest.mark.usefixtures("few_replicates", "short_explanations", "tiered")
def test_the_shell_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "scenarios", "scenarios")
    for name, text in [("study.toml", SMALL_STUDY), *shown_tables(page), *shown_scenarios(page)]:
        Path(name).write_text(text, encoding="utf-8")
    for block, text in shell_examples(page):
        in_block = [command for line in block.splitlines() for command in read_line(line)]
        output = "\n".join(run_command(command) for command in in_block if not command.is_skipped)
        assert misquoted(text, output) == [], f"{block}\n{output}"


def test_every_shell_block_is_found_and_every_bold_number_follows_one():
    for page in PAGES:
        examples = shell_examples(page)
        assert [block for block, _ in examples] == blocks(page, "sh"), page.name
        checked = [number for _, text in examples for number in re.findall(BOLD_NUMBER, text)]
        assert checked == re.findall(BOLD_NUMBER, page.read_text(encoding="utf-8")), page.name


def test_a_quotation_may_round_the_output_but_not_change_it():
    output = "estimate 0.003701, lower -0.1237,\nscreened 3,658"
    assert misquoted("**0.37%**, **−0.124**, **3,658**\n```text\n-0.1237, screened\n```", output) == []
    assert misquoted("**0.38%**, **0.124**, **658**", output) == ["0.38%", "0.124", "658"]
    assert misquoted("```text\nupper\n```", output) == ["upper\n"]


def test_the_readme_counts_the_models():
    assert f"The {len(all_models())} built-in models" in (ROOT / "README.md").read_text(encoding="utf-8")


def test_every_command_is_run_or_listed_as_skipped():
    for page in PAGES:
        for command in commands_to_run(page):
            assert command.words[0] == "planner", f"{page.name}: `{command}` can be neither run nor skipped"


def test_no_command_hides_in_a_block_that_is_not_run():
    for page in PAGES:
        for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
            assert language == "sh" or not re.search(r"^(\$ )?planner [a-z]", text, re.MULTILINE), page.name


def test_examples_and_advice_use_the_quotes_that_cmd_exe_knows():
    for page in PAGES:
        for line in "".join(blocks(page, "sh")).splitlines():
            assert "'" not in line.partition("#")[0] and not line.endswith("\\"), f"{page.name}: {line}"
    helps = [CliRunner().invoke(app, [name, "--help"]).output for name in get_command(app).commands]
    mistakes = (["--margin", "1"], ["--require", "width"])
    advice = [str(CliRunner().invoke(app, ["plan", "binomial", "p=0.1", *each]).exception) for each in mistakes]
    assert all('"' in text for text in advice)
    for text in (*helps, *advice, *(page.read_text(encoding="utf-8") for page in PAGES)):
        assert not re.search(r"--[a-z]+\s+'|'\w+(<=|>=|=)\S*'", text)


def test_the_options_of_skipped_commands_exist():
    known = get_command(app).commands
    for page in PAGES:
        for command in commands(page):
            if command.is_skipped and command.words[0] == "planner":
                options = {name for parameter in known[command.words[1]].params for name in parameter.opts}
                used = {word.partition("=")[0] for word in command.words if word.startswith("--")}
                assert used <= options, f"{page.name}: {command}"


def test_a_line_is_split_as_a_shell_would_split_it():
    assert list(read_line("planner new poisson > a.toml && planner run a.toml # a && b")) == [
        Command(("planner", "new", "poisson"), output="a.toml"),
        Command(("planner", "run", "a.toml")),
    ]
    assert list(read_line("planner plan --require 'lower>=2' p=0.1,0.2  # exit status 3")) == [
        Command(("planner", "plan", "--require", "lower>=2", "p=0.1,0.2"), status=3)
    ]


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor
