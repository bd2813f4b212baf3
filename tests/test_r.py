"""The page for R runs as it stands. Its blocks check their own results."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "r.md"
# CI names its own R, so that there the test can fail but never be skipped.
NAMED = os.environ.get("RSCRIPT")


def has_reticulate(rscript):
    return rscript and not subprocess.run([rscript, "-e", "library(reticulate)"], capture_output=True).returncode


@pytest.mark.slow
def test_the_page_for_r_runs(tmp_path):
    rscript = NAMED or shutil.which("Rscript")
    if not (NAMED or has_reticulate(rscript)):
        pytest.skip("R or its package reticulate is missing")
    blocks = re.findall(r"^```r\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    (tmp_path / "page.R").write_text("\n".join(blocks), encoding="utf-8")
    settings = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run([rscript, "page.R"], cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "With 227 participants" in done.stdout
    assert {"plan.docx", "coverage.pdf"} <= {path.name for path in tmp_path.iterdir()}
