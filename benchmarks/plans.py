"""A plan whose answer is near n = 10,000, and every scenario's plans."""

from pathlib import Path

from timing import first_and_warm, print_header, print_row

import planner
from planner.results.sentences import design_text
from planner.scenario.reading import read_scenario

LARGE = {"model": "binomial", "truth": {"p": 0.3}, "require": {"width": {"max": 0.018, "probability": 0.9}}}


def main():
    print_header("plan", "answer", "first call, s", "warm, s", "warm with its explanation, s")
    plans = {"one size near 10,000": LARGE}
    for path in sorted((Path(__file__).parents[1] / "scenarios").glob("*.toml")):
        calls = [call for call in read_scenario(path).calls if call.verb == "plan"]
        plans |= {f"{path.stem}, {n}" if len(calls) > 1 else path.stem: c.keywords for n, c in enumerate(calls, 1)}
    for name, keywords in plans.items():
        plan, first, warm = first_and_warm(lambda keywords=keywords: planner.plan(**keywords), 1)
        explained = first_and_warm(lambda keywords=keywords: repr(planner.plan(**keywords)), 1)[2]
        print_row(name, f"{design_text(plan.design)} ({plan.status})", first, warm, explained)


if __name__ == "__main__":
    main()
