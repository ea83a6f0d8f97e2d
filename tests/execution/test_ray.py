"""On a real Ray. One private cluster serves most of these, as starting it takes seconds."""

import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import lsbvar
from lsbvar import InputError
from lsbvar.execution import pipeline, ray_session, run_tasks
from lsbvar.execution.block import run_block
from lsbvar.execution.ray import actors, session
from lsbvar.execution.ray.private import QUIET, PrivateRay
from tests.execution import runs
from tests.execution.runs import FIXED, assert_same_run, panel

pytestmark = pytest.mark.filterwarnings("error:.*Running on threads instead")


@pytest.fixture(scope="class")
def private():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("RAY_ADDRESS", raising=False)
        patch.setenv("LSBVAR_RAY_TIMEOUT", "900")
        patch.setattr(session, "usable_cpus", lambda: 2)
        settings = {name: os.environ.get(name) for name in [*QUIET, "RAY_AUTH_TOKEN", "HOME"]}
        children = set(psutil.Process().children())
        with ray_session() as running:
            yield running
            assert running.pool.place == "a private Ray"  # and not the threads that stand in for it
        assert set(psutil.Process().children()) <= children
        assert {name: os.environ.get(name) for name in settings} == settings


@pytest.fixture(scope="class")
def address():
    cluster = PrivateRay(1)
    try:
        with session._settings({**QUIET, "RAY_AUTH_TOKEN": cluster.token}):
            yield cluster.address()
    finally:
        cluster.stop()


@pytest.fixture
def dead_address():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unused.getsockname()[1]}"


@pytest.mark.usefixtures("private")
class TestOnOneRay:
    def test_concurrent_fits_take_turns_and_match_threads_bit_for_bit(self, unbroken):
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        with ThreadPoolExecutor(3) as threads:  # six chains, on two CPUs
            fits = [threads.submit(lsbvar.fit, panel(), **FIXED, runner="ray") for _ in range(3)]
        for fit in fits:
            assert_same_run(fit.result().tree, unbroken)
        assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]

    @pytest.mark.parametrize("kind", runs.KINDS)
    def test_the_other_structures_match_threads_too(self, kind):
        on_threads = runs.fit_of(kind, **FIXED).tree
        assert_same_run(runs.fit_of(kind, **FIXED, runner="ray").tree, on_threads)

    def test_the_data_go_to_the_object_store_once(self, monkeypatch):
        import ray

        real, puts = ray.put, []
        monkeypatch.setattr(ray, "put", lambda value: puts.append(1) or real(value))
        lsbvar.fit(panel(), **FIXED, runner="ray")
        assert len(puts) == 1

    def test_an_actor_unpacks_shared_data_once(self, private):
        def count(visits):
            visits.append(1)
            return len(visits)

        with private.reserve(2) as pool:
            visits = pool.share([])
            assert max(pool.submit(count, visits).result() for _ in range(6)) >= 3

    def test_a_killed_actor_costs_one_block(self, tmp_path, monkeypatch, capfd, unbroken):
        log, killed = tmp_path / "blocks", tmp_path / "killed"

        def dying(problem, seed, chain, start, stop, schedule):
            block = run_block(problem, seed, chain, start, stop, schedule)
            with log.open("a") as file:
                file.write(f"{chain.number},{start}\n")
            if (chain.number, start) == (1, 41) and not killed.exists():
                killed.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return block

        monkeypatch.setattr(pipeline, "run_block", dying)
        monkeypatch.setattr(pipeline, "BLOCK_SECONDS", 0)
        with pytest.warns(lsbvar.LsbvarWarning, match="worker was lost"):
            assert_same_run(lsbvar.fit(panel(), **FIXED, runner="ray").tree, unbroken)
        assert capfd.readouterr().out == ""
        blocks = log.read_text().split()
        assert blocks.count("1,41") == 2 and len(blocks) == 2 * 80 + 1

    def test_a_task_has_one_cpu_and_one_thread_and_its_error_comes_back(self):
        def task(n):
            import ray
            from threadpoolctl import threadpool_info

            if n:
                raise lsbvar.NumericalError("overflow")
            threads = {library["num_threads"] for library in threadpool_info()}
            return ray.get_runtime_context().get_assigned_resources(), threads

        results = dict(run_tasks(task, [0, 1], "ray"))
        assert results[0] == ({"CPU": 1}, {1})
        assert type(results[1]) is lsbvar.NumericalError and str(results[1]) == "overflow"

    @pytest.mark.filterwarnings("ignore:A Ray worker was lost")
    def test_work_that_always_kills_its_actor_is_given_up(self, monkeypatch):
        monkeypatch.setattr(actors, "ATTEMPTS", 1)
        [(_, error)] = run_tasks(lambda _: os._exit(1), [0], "ray")
        assert isinstance(error, InputError) and "lost its Ray worker" in str(error)

    def test_a_frozen_actor_is_replaced_and_a_slow_one_is_not(self, private, monkeypatch, tmp_path):
        def task(freeze):
            with (tmp_path / "calls").open("a") as calls:
                calls.write(f"{freeze} ")
            if freeze and not (tmp_path / "frozen").exists():
                (tmp_path / "frozen").write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGSTOP)
            time.sleep(0 if freeze else 7)
            return freeze

        monkeypatch.setattr(private.pool, "_silence", 5.0)
        with pytest.warns(lsbvar.LsbvarWarning, match="worker was lost"):
            assert dict(run_tasks(task, [0, 1], "ray")) == {0: 0, 1: 1}
        assert sorted((tmp_path / "calls").read_text().split()) == ["0", "1", "1"]

    def test_no_process_of_rays_has_the_keepers_pipe(self, private):
        keeper = psutil.Process(private._private._keeper.pid)
        inputs = {os.readlink(f"/proc/{p.pid}/fd/0") for p in [keeper, *keeper.children()]}
        assert inputs == {os.devnull}

    def test_a_second_address_is_refused(self, dead_address):
        with pytest.raises(InputError, match="already connected to a private Ray"):
            lsbvar.fit(panel(), **FIXED, runner="ray", address=dead_address)


class TestOnACluster:
    """One with a single CPU, which we did not start and must leave running."""

    def test_by_address_with_more_chains_than_cpus(self, address, unbroken):
        threads = threading.active_count()
        fit = lsbvar.fit(panel(), **FIXED, runner="ray", address=address)
        assert_same_run(fit.tree, unbroken)
        assert not [t for t in threading.enumerate()[threads:] if "_tend" in t.name]

    def test_a_worker_of_another_version_is_refused(self, address, monkeypatch):
        monkeypatch.setenv("RAY_ADDRESS", address)  # as in a Ray Job
        theirs = lsbvar.__version__
        monkeypatch.setattr(lsbvar, "__version__", "0.0.1")
        with pytest.raises(InputError, match=f"has lsbvar {theirs}, and this process has 0.0.1"):
            lsbvar.fit(panel(), **FIXED, runner="ray")

    def test_the_callers_ray_is_used_and_left_as_it_was(self, address, monkeypatch):
        import ray

        monkeypatch.setattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False)
        monkeypatch.setattr("ray._private.utils.set_sigterm_handler", lambda handler: None)
        ray.init(address=address)
        try:
            [(_, job)] = run_tasks(lambda _: ray.get_runtime_context().get_job_id(), [0], "ray")
            assert ray.is_initialized() and job == ray.get_runtime_context().get_job_id()
            # This needs the only CPU, so our actor must have let go of it.
            assert ray.get(ray.remote(lambda: 7).remote(), timeout=120) == 7
        finally:
            ray.shutdown()


def test_an_address_with_no_cluster_fails_before_a_run_is_made(tmp_path, dead_address):
    for given, message in [(dead_address, "refused"), (f"http://{dead_address}", "dashboard")]:
        with pytest.raises(InputError, match=f"Can't use the Ray cluster at .*{message}"):
            lsbvar.fit(panel(), **FIXED, runner="ray", address=given, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


ENDLESS = """
import sys, lsbvar
from tests.execution import runs
try:
    lsbvar.fit(runs.panel(), **runs.SMALL, draws=10**4, thin=10**3, runner="ray", out=sys.argv[1])
except KeyboardInterrupt as error:
    print(error)
    sys.exit(130)
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_private_ray_does_not_outlive_its_driver(tmp_path, number):
    with runs.python(ENDLESS, tmp_path) as driver:
        try:
            while not list(tmp_path.glob("*.npz")):
                assert driver.poll() is None, driver.stderr.read()
                time.sleep(0.2)
            family = psutil.Process(driver.pid).children(recursive=True)
            [scratch] = {p.cmdline()[-2] for p in psutil.Process(driver.pid).children()}
            assert len(family) > 4 and os.path.isdir(scratch)
        finally:
            driver.send_signal(number)
        out, err = driver.communicate()
    if number == signal.SIGTERM:
        assert (driver.returncode, err) == (130, "")
        assert "lsbvar resume" in out

    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(300):
        if not any(map(alive, family)):
            break
        time.sleep(0.1)
    assert not list(filter(alive, family))
    assert not os.path.exists(scratch)
    assert lsbvar.load(tmp_path).summary()["sweeps"] > 0
