"""A private Ray that can't be had gives way to threads. A cluster that was named never does."""

import subprocess
import sys

import pytest

import lsbvar
from lsbvar import InputError, paths
from lsbvar.execution import run_tasks
from lsbvar.execution.ray import private, session
from tests.execution.runs import FIXED, assert_same_run, panel


@pytest.fixture
def keeper(monkeypatch, tmp_path):
    """Put a program of the test's own in the keeper's place. No Ray starts."""

    def use(code):
        (tmp_path / "keeper.py").write_text(code)
        monkeypatch.setattr(private, "__file__", str(tmp_path / "keeper.py"))

    return use


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("print('failed no room in /dev/shm')", "no room in /dev/shm"),
        ("raise SystemExit(1)", "ended early"),
        ("import time; time.sleep(600)", "No worker came from a private Ray in 1 seconds"),
    ],
)
def test_a_private_ray_that_fails_or_hangs(keeper, monkeypatch, unbroken, code, reason):
    keeper(code)
    monkeypatch.setenv("LSBVAR_RAY_TIMEOUT", "1" if "sleep" in code else "600")
    monkeypatch.setattr(private, "STOPPING_SECONDS", 0.1)
    with pytest.warns(lsbvar.LsbvarWarning, match=f"{reason}.*Running on threads instead"):
        assert_same_run(lsbvar.fit(panel(), **FIXED, runner="ray").tree, unbroken)


def test_without_ray(monkeypatch, unbroken):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.warns(lsbvar.LsbvarWarning, match="Ray is not installed.*threads instead"):
        assert_same_run(lsbvar.fit(panel(), **FIXED, runner="ray").tree, unbroken)
    with pytest.warns(lsbvar.LsbvarWarning, match="threads instead"):
        assert dict(run_tasks(abs, [-1, -2], "ray")) == {0: 1, 1: 2}
    with pytest.raises(InputError, match=r"Can't use the Ray cluster .* not installed"):
        lsbvar.fit(panel(), **FIXED, runner="ray", address="auto")


def test_a_cluster_that_never_lets_us_in_is_given_up(monkeypatch):
    monkeypatch.setattr(session.Session, "_connect", lambda self, stack: self._closing.wait())
    monkeypatch.setenv("LSBVAR_RAY_TIMEOUT", "0.3")
    with pytest.raises(InputError, match=r"did not let us in within 0\.3 seconds"):
        lsbvar.fit(panel(), **FIXED, runner="ray", address="auto")
    monkeypatch.setenv("LSBVAR_RAY_TIMEOUT", "soon")
    with pytest.raises(InputError, match="positive number of seconds"):
        lsbvar.fit(panel(), **FIXED, runner="ray", address="auto")


def test_a_cluster_with_no_free_cpu_is_given_up(monkeypatch, tmp_path, unbroken):
    monkeypatch.setattr(session.Session, "_connect", lambda self, stack: None)
    monkeypatch.setattr(session.ActorPool, "_tend", lambda self: None)
    monkeypatch.setenv("LSBVAR_RAY_TIMEOUT", "0.5")
    with pytest.raises(InputError, match=r"(?s)No worker came .* all be taken.*lsbvar resume"):
        lsbvar.fit(panel(), **FIXED, runner="ray", address="auto", out=tmp_path)
    assert_same_run(lsbvar.resume(tmp_path, progress=False, report=False).tree, unbroken)


def test_workers_keep_the_drivers_cache_where_only_home_says_where_it_is(tmp_path):
    """As on Windows, or for a user with no entry in the password file."""
    environment = private.node_environment(tmp_path, "token")
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        environment.pop(name, None)
    code = "import sys, lsbvar.paths as p; sys.platform = 'win32'; print(p.cache_root())"
    found = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert found.strip() == str(paths.cache_root())
