import os
from pathlib import Path
from typing import NamedTuple

import pytest

import lsbvar
from lsbvar.cli import main


class Ending(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        status = main(list(map(str, words)))
        return Ending(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """Two plain clusters, under ids and column names that YAML or Hydra would take for others."""
    frame = lsbvar.simulate(1, subjects=24, seed=3).table
    frame = frame[frame["visit"] <= 5]
    frame = frame.assign(id=frame["id"].map("{:03}".format))
    path = tmp_path_factory.mktemp("table") / "table.csv"
    names = {"id": "null", "visit": "1", "y1": "1.10", "y2": "${oc.env:HOME}", "z1": "no"}
    frame.rename(columns=names).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def data(table):
    return [
        f"data.path='{table}'",
        "data.id=null",
        "data.time=1",
        "data.responses=[1.10,'${oc.env:HOME}']",
        "data.baseline=[no]",
    ]


@pytest.fixture(scope="session")
def small(data):
    """The arguments of a fit that takes a moment."""
    sampler = ["sampler.chains=2", "sampler.warmup=20", "sampler.draws=20", "sampler.thin=1"]
    return [*data, *sampler, "components=4", "runner=local", "report=false"]


@pytest.fixture(scope="session")
def environment():
    """For a child process, which must import the lsbvar under test."""
    return {**os.environ, "PYTHONPATH": str(Path(lsbvar.__file__).parent.parent)}
