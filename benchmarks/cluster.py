"""A two-node Ray cluster on loopback: a fit that loses a node, and then a submitted Ray Job.

    python -m benchmarks.cluster

Both must give the draws of a fit on threads, bit for bit. Needs the `cluster` extra, and Linux or
macOS.
"""

from __future__ import annotations

import argparse
import contextlib
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

import lsbvar
from lsbvar.execution.private import node_environment, scratch_folder

RAY = [sys.executable, "-m", "ray.scripts.scripts"]
LSBVAR = [sys.executable, "-c", "import sys, lsbvar.cli; sys.exit(lsbvar.cli.main())"]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def kill(node: psutil.Popen) -> None:
    """As when a machine is taken away: no process gets to say goodbye."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for process in [node, *node.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
    node.wait()


@contextlib.contextmanager
def ray_node(environment: dict[str, str], log: Path, *options: str) -> Iterator[psutil.Popen]:
    command = [*RAY, "start", "--block", "--num-cpus=1", "--node-ip-address=127.0.0.1"]
    command += ["--object-store-memory=200000000", f"--dashboard-agent-listen-port={free_port()}"]
    command += ["--min-worker-port=0", "--max-worker-port=0", "--disable-usage-stats", *options]
    with log.open("w") as output:
        node = psutil.Popen(command, env=environment, stdout=output, stderr=output)
    try:
        while "Ray runtime started" not in log.read_text():
            if node.poll() is not None:
                raise SystemExit(log.read_text())
            time.sleep(0.2)
        yield node
    finally:
        kill(node)


def is_sampling(node: psutil.Popen) -> bool:
    """Ray names a worker's process after the method that it is running."""
    with contextlib.suppress(psutil.Error):
        return any("Worker.call" in " ".join(p.cmdline()) for p in node.children(recursive=True))
    return False


def same_draws(first: Path, second: Path) -> bool:
    return lsbvar.load(first).tree.equals(lsbvar.load(second).tree)


def run(scratch: Path, thin: int) -> bool:
    environment = node_environment(scratch, secrets.token_hex(32)) | {"PYTHONUNBUFFERED": "1"}
    fit = [*LSBVAR, "fit", "data=gapminder", "sampler.draws=200", f"sampler.thin={thin}"]
    fit.append(f"sampler.warmup={10 * thin}")
    threads, lost, job = (scratch / name for name in ("threads", "lost", "job"))
    quietly = {"env": environment, "stdout": subprocess.DEVNULL}
    subprocess.run([*fit, "runner=local", f"out={threads}"], check=True, **quietly)

    port, dashboard = free_port(), free_port()
    head = ["--head", f"--port={port}", f"--dashboard-port={dashboard}", f"--temp-dir={scratch}"]
    head += [f"--ray-client-server-port={free_port()}"]
    with ray_node(environment, scratch / "head.log", *head):
        address = f"127.0.0.1:{port}"
        with ray_node(environment, scratch / "node.log", f"--address={address}") as node:
            command = [*fit, f"runner.address={address}", f"out={lost}"]
            driver = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **quietly)
            while driver.poll() is None and not (any(lost.glob("*.npz")) and is_sampling(node)):
                time.sleep(0.05)
            kill(node)
            lost_at = lsbvar.load(lost).tree.attrs["sweeps"]
            said = driver.communicate()[1]
        print(said, file=sys.stderr)
        noticed = "worker was lost" in said
        survived = noticed and driver.returncode == 0 and same_draws(threads, lost)

        submit = [*RAY, "job", "submit", f"--address=http://127.0.0.1:{dashboard}", "--"]
        submitted = subprocess.run(
            [*submit, *fit, f"out={job}"], env=environment, capture_output=True, text=True
        )
        print(shlex.join(submit), submitted.stdout, submitted.stderr, sep="\n", file=sys.stderr)
        joined = f"the Ray cluster at {address}" in submitted.stdout
        completed = submitted.returncode == 0 and joined and same_draws(threads, job)

    sweeps = lsbvar.load(threads).tree.attrs["sweeps"]
    print("| run | same draws as on threads |\n|---|---|")
    print(f"| two nodes, one killed at sweep {lost_at:,} of {sweeps:,} | {survived} |")
    print(f"| a Ray Job on the node that was left | {completed} |")
    if not noticed:
        print("The node took no block with it. If the fit had ended, raise --thin.")
    return survived and completed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--thin", type=int, default=100, help="lengthens the runs")
    thin = parser.parse_args().thin
    scratch = scratch_folder()
    try:
        sys.exit(0 if run(scratch, thin) else 1)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main()
