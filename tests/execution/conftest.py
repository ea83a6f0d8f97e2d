import pytest

import lsbvar
from tests.execution import runs


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    """Tests never join a cluster that the developer's shell happens to point at."""
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


@pytest.fixture(scope="session")
def unbroken():
    return lsbvar.fit(runs.panel(), **runs.FIXED).tree


@pytest.fixture(scope="session")
def every_sweep():
    return lsbvar.fit(runs.panel(), **runs.SMALL, warmup=20, draws=230).tree


@pytest.fixture(scope="session")
def staged():
    with pytest.MonkeyPatch.context() as patch:
        runs.short_stages(patch)
        with pytest.warns(lsbvar.LsbvarWarning, match="NOT converged.*max_sweeps=250"):
            return lsbvar.fit(runs.panel(), **runs.STAGED).tree
