"""The gallinule scenario as a whole process, against the time to import the libraries that it stands on."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import print_header, print_row, timed

IMPORTS = ["-c", "import numpyro, optax, pandas"]
SCENARIO = Path(__file__).parents[1] / "scenarios" / "gallinule.toml"


def seconds(arguments, cache):
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    # The libraries' bytecode was written when they were installed, and an editable install writes ours on first use.
    settings.pop("PYTHONDONTWRITEBYTECODE", None)
    settings["XDG_CACHE_HOME"] = str(cache)
    return timed(lambda: subprocess.run([sys.executable, *arguments], env=settings, check=True, capture_output=True))[1]


def one_round(folder):
    """The time of each process, starting from empty caches."""
    defaults = folder / "defaults.toml"
    defaults.write_text(re.sub(r"(?m)^(methods|metrics) = .*\n", "", SCENARIO.read_text()))
    times = {'`python -c "import numpyro, optax, pandas"`': seconds(IMPORTS, folder)}
    for name, path in (("the gallinule scenario", SCENARIO), ("with its methods left to the defaults", defaults)):
        for run in ("first run", "second run"):
            times[f"{name}, {run}"] = seconds(["-m", "planner", "run", path], folder / path.stem)
    return {**times, "`planner --help`": seconds(["-m", "planner", "--help"], folder)}


def main():
    rounds = []
    for _ in range(7):
        with tempfile.TemporaryDirectory() as folder:
            rounds.append(one_round(Path(folder)))
    medians = {name: statistics.median(each[name] for each in rounds) for name in rounds[0]}
    imports = next(iter(medians.values()))
    print_header("process", "time, s", "ratio")
    for name, median in medians.items():
        print_row(name, median, f"{median / imports:.1f}×")


if __name__ == "__main__":
    main()
