"""A private Ray that talks to loopback only, and never outlives the process that wanted it.

Left to itself Ray asks cloud metadata services who it is, looks up the route to a public address,
and listens on that interface. Our users hold health records, so each of those is switched off.

The cluster runs under a keeper process, this file run as a script. That gives it an environment
of its own, lets it start while the driver reads data, and keeps the terminal's Ctrl-C from it.
The keeper removes everything when its standard input closes, as it does even after `kill -9`.
"""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

LONGEST_FOLDER = 43  # bytes: Ray's sockets go below it, and their paths have a limit
STOPPING_SECONDS = 20
OBJECT_STORE_BYTES = 2**30
QUIET = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on every system, this selects loopback
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",  # other users of this machine can reach loopback too
}
# The autoscaler, the dashboard's server and the log forwarder: a third of Ray's time to start.
UNUSED_PROCESSES = ("start_monitor", "start_api_server", "start_log_monitor")


def scratch_folder() -> Path:
    """A folder for Ray's files, and its home. Only this user can read it."""
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    if len(os.fsencode(parent)) + len("/lsbvar-12345678") > LONGEST_FOLDER and os.name == "posix":
        parent = "/tmp"
    folder = Path(tempfile.mkdtemp(prefix="lsbvar-", dir=parent))
    # Ray asks the metadata services only when its home lacks this file.
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    return folder


def node_environment(home: Path, token: str) -> dict[str, str]:
    """The environment of a Ray node that stays on loopback. `home` is a `scratch_folder`."""
    from lsbvar.paths import cache_root  # here, since the keeper runs this file on its own

    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("RAY_") and not name.lower().endswith("_proxy")
    }
    return {
        **inherited,
        **QUIET,
        "RAY_AUTH_TOKEN": token,
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:0/",  # no server can have port 0
        "RAY_memory_monitor_refresh_ms": "0",  # it kills our workers when other programs are large
        "HOME": str(home),
        "USERPROFILE": str(home),
        "LSBVAR_CACHE_DIR": str(cache_root()),  # which would else be in that home, and be removed
        # The workers must import what the driver does, packages under the real home included.
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }


class PrivateRay:
    """The driver's end of the keeper."""

    def __init__(self, cpus: int) -> None:
        self.cpus = cpus
        self.token = secrets.token_hex(32)
        self._folder = scratch_folder()
        try:
            with (self._folder / "keeper.log").open("wb") as log:
                self._keeper = subprocess.Popen(
                    [sys.executable, "-P", __file__, str(self._folder), str(cpus)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=node_environment(self._folder, self.token),
                    start_new_session=True,
                    # Windows has no sessions, and keeps Ctrl-C from a group of its own.
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
        except OSError:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise

    def address(self) -> str:
        """Wait until the cluster is up, or has been stopped."""
        assert self._keeper.stdout is not None
        with self._keeper.stdout as lines:
            for line in lines:
                if line.startswith(b"address "):
                    return line.split()[1].decode()
                if line.startswith(b"failed "):
                    raise ConnectionError(line.removeprefix(b"failed ").decode().strip())
        raise ConnectionError("its first process ended early")

    def stop(self) -> None:
        assert self._keeper.stdin is not None
        # A byte as well as the end of file, since a forked child may hold the pipe open.
        with contextlib.suppress(OSError, ValueError), self._keeper.stdin as pipe:
            pipe.write(b"\n")
        try:
            self._keeper.wait(STOPPING_SECONDS)
        except subprocess.TimeoutExpired:
            _kill_descendants(self._keeper.pid)
            self._keeper.kill()
        shutil.rmtree(self._folder, ignore_errors=True)


def _keep(folder: str, cpus: int) -> None:
    # Ray's processes get the null device. On Windows, a process that inherits a pipe on which a
    # thread is waiting hangs as it starts.
    from_driver = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def clean_up_when_told() -> None:
        os.read(from_driver, 1)
        _clean_up(folder)

    threading.Thread(target=clean_up_when_told, daemon=True).start()
    report = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Ray's processes are not to inherit the driver's pipe
    try:
        import ray
        from ray._private.node import Node

        for starter in UNUSED_PROCESSES:
            setattr(Node, starter, lambda *arguments, **keywords: None)
        room = shutil.disk_usage("/dev/shm").free // 2 if os.path.isdir("/dev/shm") else 2**62
        ray.init(
            address="local",
            num_cpus=cpus,
            num_gpus=0,
            object_store_memory=max(min(OBJECT_STORE_BYTES, room), 100 * 2**20),
            include_dashboard=False,
            log_to_driver=False,
            _temp_dir=folder,
        )
        print("address", ray.get_runtime_context().gcs_address, file=report, flush=True)
        threading.Event().wait()
    except Exception as error:
        print("failed", " ".join(repr(error).split()), file=report, flush=True)
    finally:
        _clean_up(folder)


def _kill_descendants(parent: int) -> None:
    import psutil

    for _ in range(3):  # one may be starting another
        with contextlib.suppress(psutil.Error):
            for process in psutil.Process(parent).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    process.kill()


def _clean_up(folder: str) -> None:
    """Nothing in the cluster is worth a graceful exit, which would take seconds."""
    with _cleaning:
        _kill_descendants(os.getpid())
        shutil.rmtree(folder, ignore_errors=True)
        if os.name == "posix":  # the keeper leads its own group: this takes any late child too
            os.killpg(os.getpid(), signal.SIGKILL)
        os._exit(0)


_cleaning = threading.Lock()

if __name__ == "__main__":
    _keep(sys.argv[1], int(sys.argv[2]))
