"""The advice on installing an extra."""

import importlib.util
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from typer.testing import CliRunner

from planner.base.errors import InputError, install_advice
from planner.cli.main import app
from planner.grids import cluster

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("extra", ["app", "dask", "cuda", "cuda13"])
def test_the_advice_names_the_requirements_of_that_extra_alone(extra):
    quoted = " ".join(f'"{requirement}"' for requirement in PROJECT["optional-dependencies"][extra])
    assert install_advice(extra) == f"python -m pip install {quoted}"


def test_a_checkout_that_is_not_installed_is_advised_to_install_itself(monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", not_installed)
    assert install_advice("dask") == 'python -m pip install ".[dask]"'


def test_a_cluster_without_dask_ends_with_the_advice(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError) as raised, cluster.connect(None, workers=1):
        pass
    assert str(raised.value).endswith(install_advice("dask"))


def test_the_page_without_its_server_ends_with_the_advice(monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert importlib.util.find_spec("uvicorn") is None
    error = CliRunner().invoke(app, ["app"]).exception
    assert isinstance(error, InputError)
    assert str(error).endswith(install_advice("app"))
