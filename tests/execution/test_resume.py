"""Whatever stops a run, resuming it gives the draws of an unbroken one."""

import errno
import os
import shutil
import signal
import threading

import pytest
import yaml

import lsbvar
from lsbvar import InputError, sampler
from lsbvar.execution import Interrupted, driver, pipeline, signals, stop_on_signals
from lsbvar.store import checkpoint, folder
from tests.execution import runs
from tests.execution.runs import FIXED, SMALL, STAGED, assert_part_of, assert_same_run, panel

pytestmark = pytest.mark.filterwarnings("ignore:The chains had NOT converged")

QUIET = {"progress": False, "report": False}
KILLED = """
import os, signal, sys, pytest, lsbvar
from lsbvar.execution import driver
from tests.execution import runs

out, ending, count = sys.argv[1], sys.argv[2], int(sys.argv[3])
runs.short_stages(pytest.MonkeyPatch())
driver.COMMIT_BYTES = 0
real = os.replace

def replace(source, target):
    global count
    count -= "fit.zarr.partial" not in str(target) and ending in str(target)
    if not count:
        os.kill(os.getpid(), signal.SIGKILL)
    real(source, target)

os.replace = replace
lsbvar.fit(runs.panel(), **runs.STAGED, out=out)
"""


@pytest.mark.parametrize(
    ("file", "count", "sweeps"),
    [
        pytest.param("lsbvar-checkpoint", 1, range(1), id="before the first commit"),
        pytest.param("fit.zarr/zarr.json", 2, range(1, 20), id="warm-up, checkpoint ahead"),
        pytest.param("allocation/c/", 3, range(21, 40), id="appending"),
        pytest.param("allocation/c.", 1, range(40, 41), id="thinning"),
    ],
)
def test_kill_9(tmp_path, monkeypatch, staged, every_sweep, file, count, sweeps):
    process = runs.python(KILLED, tmp_path / "run", file, count)
    _, err = process.communicate()
    assert process.returncode == -signal.SIGKILL, err
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert lsbvar.load(moved).summary()["sweeps"] in sweeps
    assert_part_of(runs.plain_open(moved), every_sweep)

    runs.short_stages(monkeypatch)
    assert_same_run(lsbvar.resume(moved, **QUIET).tree, staged)
    assert not list(moved.rglob("*.partial"))
    assert len(folder.checkpoints(moved)) == 1


def test_a_death_between_any_two_writes_leaves_a_sound_run(tmp_path, monkeypatch, every_sweep):
    """The folder is copied before each change to it, from a commit through a thinning."""
    runs.short_stages(monkeypatch)
    monkeypatch.setattr(driver, "COMMIT_SECONDS", 1e9)
    live, copies, lock = tmp_path / "live", [], threading.Lock()
    options = STAGED | {"max_sweeps": 44}
    expected = lsbvar.fit(panel(), **options).tree
    lsbvar.fit(panel(), **options | {"max_sweeps": 32}, out=live)

    def copying(change):
        def changed(path, *args, **kwargs):
            with lock:
                if os.path.exists(path) and str(path).startswith(str(live)):
                    copies.append(tmp_path / str(len(copies)))
                    ignore = shutil.ignore_patterns("*.partial", folder.LOCK)
                    shutil.copytree(live, copies[-1], ignore=ignore, copy_function=os.link)
                return change(path, *args, **kwargs)

        return changed

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying(os.replace))
        patch.setattr(os, "unlink", copying(os.unlink))
        lsbvar.resume(live, max_sweeps=44, **QUIET)

    # Both sides of each commit are the riskiest moments. A sample stands for those between.
    roots = [(copy / "fit.zarr/zarr.json").read_bytes() for copy in copies]
    commits = {i for i in range(1, len(roots)) if roots[i] != roots[i - 1]}
    assert len(commits) >= 4 and len(copies) > 60
    for i in sorted(commits | {i - 1 for i in commits} | set(range(7, len(copies), 25))):
        assert_part_of(runs.plain_open(copies[i]), every_sweep)
        lsbvar.resume(copies[i], max_sweeps=44, **QUIET)
        assert_same_run(runs.plain_open(copies[i], consolidated=False), expected)


def act_at(monkeypatch, sweep, action):
    """Run `action` once, on a worker, when the first chain passes `sweep`."""
    real, once = sampler.advance, threading.Lock()

    def advance(problem, state, *args, **options):
        if state["sweep"] >= sweep and once.acquire(blocking=False):
            action()
        return real(problem, state, *args, **options)

    monkeypatch.setattr(sampler, "advance", advance)
    monkeypatch.setattr(pipeline, "BLOCK_SECONDS", 0)


@pytest.mark.parametrize(("number", "sweep"), [(signal.SIGINT, 5), (signal.SIGTERM, 39)])
def test_a_signal_keeps_what_is_finished(tmp_path, monkeypatch, staged, every_sweep, number, sweep):
    runs.short_stages(monkeypatch)
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(number)
    act_at(monkeypatch, sweep, lambda: os.kill(os.getpid(), number))
    with pytest.raises(Interrupted, match="lsbvar resume 'my run'") as caught:
        lsbvar.fit(panel(), **STAGED, out="my run")
    assert signal.getsignal(number) is handler
    summary = caught.value.fit.summary()
    assert sweep - pipeline.ROUNDS_AHEAD <= summary["sweeps"] < 250 and not summary["complete"]
    assert_part_of(runs.plain_open("my run"), every_sweep)
    assert_same_run(lsbvar.resume("my run", **QUIET).tree, staged)


def test_a_signal_reaches_a_fit_in_another_thread_with_no_folder(monkeypatch, every_sweep):
    act_at(monkeypatch, 30, lambda: os.kill(os.getpid(), signal.SIGINT))
    caught = []

    def work():
        try:
            lsbvar.fit(panel(), **SMALL, warmup=20, draws=10**5)
        except Interrupted as error:
            caught.append(error)

    with stop_on_signals() as stop:
        thread = threading.Thread(target=work)
        thread.start()
        thread.join()
        assert stop.is_set()
    tree = caught[0].fit.tree
    assert tree["posterior"].sizes["draw"] >= 10 - pipeline.ROUNDS_AHEAD
    assert_part_of(tree.isel(draw=slice(230)), every_sweep)


def test_a_second_signal_raises_at_once_but_an_echo_does_not(monkeypatch):
    monkeypatch.setattr(signals, "ECHO_SECONDS", 1e9)
    with stop_on_signals() as stop:
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        assert stop.is_set()
        monkeypatch.setattr(signals, "ECHO_SECONDS", -1)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert not stop.is_set()


def test_a_full_disk_is_named_and_the_run_stays_resumable(tmp_path, monkeypatch, unbroken):
    def fsync(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(driver, "COMMIT_BYTES", 0)
        act_at(patch, 30, lambda: patch.setattr(os, "fsync", fsync))
        with pytest.raises(InputError, match=r"the disk is full.*lsbvar resume"):
            lsbvar.fit(panel(), **FIXED, out=tmp_path)
    assert 20 < lsbvar.load(tmp_path).summary()["sweeps"] <= 30
    assert_same_run(lsbvar.resume(tmp_path, **QUIET).tree, unbroken)


def test_extending_and_its_limits(tmp_path, unbroken):
    before = lsbvar.fit(panel(), **FIXED | {"draws": 11}, out=tmp_path)
    (tmp_path / "report.html").write_text("of 11 draws")
    for options, message in [
        ({"draws": 5}, "11 draws a chain already"),
        ({"max_sweeps": 500}, "fixed number of draws"),
        ({"draws": 20, "max_sweeps": 500}, "not both"),
    ]:
        with pytest.raises(InputError, match=message):
            lsbvar.resume(tmp_path, **options)
    assert lsbvar.resume(tmp_path, **QUIET).tree.attrs == before.tree.attrs
    assert (tmp_path / "report.html").exists()

    assert_same_run(lsbvar.resume(tmp_path, draws=30, **QUIET).tree, unbroken)
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["sampler"]["draws"] == 30
    assert not (tmp_path / "report.html").exists()
    assert before.tree["posterior"]["Sigma"].equals(unbroken["posterior"]["Sigma"][:, :11])


def test_a_thinned_run_extends_by_sweeps_and_by_draws(tmp_path, monkeypatch, every_sweep):
    runs.short_stages(monkeypatch)
    early = lsbvar.fit(panel(), **STAGED | {"max_sweeps": 40}, out=tmp_path)
    assert lsbvar.resume(tmp_path, max_sweeps=70, **QUIET).tree.attrs["thin"] == 4
    tree = lsbvar.resume(tmp_path, draws=40, **QUIET).tree
    assert tree["posterior"].sizes["draw"] == 40
    assert_part_of(tree, every_sweep)
    with pytest.raises(InputError, match="thinned, replaced or moved"):
        early.tree["posterior"]["Sigma"].load()


def test_a_bad_checkpoint_is_refused_and_nothing_is_lost(tmp_path, unbroken):
    lsbvar.fit(panel(), **FIXED, out=tmp_path / "a")
    lsbvar.fit(panel(), **FIXED | {"seed": 4}, out=tmp_path / "b")
    own, other = (checkpoint.path_of(tmp_path / name, 80) for name in "ab")
    for damage, message in [
        (lambda: own.write_bytes(own.read_bytes()[:-9]), "is damaged"),
        (lambda: shutil.copy(other, own), "not the file that the run wrote"),
        (own.unlink, "is missing"),
    ]:
        damage()
        with pytest.raises(InputError, match=f"can't be resumed: .*{message}"):
            lsbvar.resume(tmp_path / "a", draws=40, **QUIET)
    assert_same_run(lsbvar.load(tmp_path / "a").tree, unbroken)
    assert (tmp_path / "a/clusters.csv").exists()


def test_a_checkpoint_of_another_sampler_is_refused(tmp_path, monkeypatch):
    lsbvar.fit(panel(), **FIXED, out=tmp_path)
    real = sampler.start
    monkeypatch.setattr(sampler, "start", lambda *args: real(*args) | {"new": 1.0})
    monkeypatch.setattr(lsbvar, "__version__", "9.0")
    with (
        pytest.warns(lsbvar.LsbvarWarning, match="began under lsbvar"),
        pytest.raises(InputError, match="not one that this version's sampler would write"),
    ):
        lsbvar.resume(tmp_path, draws=40, **QUIET)
