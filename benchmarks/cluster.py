"""A two-node Ray cluster on loopback: a fit that loses a node, and then a submitted Ray Job.

    python -m benchmarks.cluster

Both must give the draws of a fit on threads, bit for bit. Needs the `cluster` extra, and Linux or
macOS. With `--toy`, lsbvar's own private Ray stands in for the cluster: no node is lost, and no job
is submitted.
"""

from __future__ import annotations

import argparse
import contextlib
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import psutil

import lsbvar
from benchmarks.cohorts import parse, print_table
from lsbvar.execution.ray.private import node_environment, scratch_folder

HEADER = ["run", "same draws as on threads"]
RAY = [sys.executable, "-m", "ray.scripts.scripts"]
LSBVAR = [sys.executable, "-c", "import sys, lsbvar.cli; sys.exit(lsbvar.cli.main())"]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def processes(node: Any) -> list[psutil.Process]:
    """A node's raylet, its workers and its agents."""
    raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
    return [raylet, *raylet.children(recursive=True)]


def kill(node: Any) -> None:
    """As when a machine is taken away: no process gets to say goodbye."""
    for process in processes(node):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def is_sampling(node: Any) -> bool:
    """Ray names a worker's process after the method that it is running."""
    with contextlib.suppress(psutil.Error):
        return any("Worker.call" in " ".join(process.cmdline()) for process in processes(node))
    return False


def has_draws(run: Path) -> bool:
    return (run / "fit.zarr/posterior/Sigma/c").exists()


def same_draws(first: Path, second: Path) -> bool:
    return lsbvar.load(first).tree.equals(lsbvar.load(second).tree)


def fit_command(thin: int) -> list[str]:
    length = ["sampler.draws=200", f"sampler.thin={thin}", f"sampler.warmup={10 * thin}"]
    return [*LSBVAR, "fit", "data=gapminder", *length]


def run_toy(scratch: Path) -> bool:
    fit = [*fit_command(1), "sampler.chains=1", "report=false"]
    for runner in ("local", "ray"):
        command = [*fit, f"runner={runner}", f"out={scratch / runner}"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    same = has_draws(scratch / "ray") and same_draws(scratch / "local", scratch / "ray")
    print_table(HEADER, [["one private node", same]])
    return same


def run(scratch: Path, thin: int) -> bool:
    from ray.cluster_utils import Cluster

    fit = fit_command(thin)
    threads, lost, job = (scratch / name for name in ("threads", "lost", "job"))
    subprocess.run([*fit, "runner=local", f"out={threads}"], check=True, stdout=subprocess.DEVNULL)

    each = {"num_cpus": 1, "object_store_memory": 200_000_000, "temp_dir": str(scratch)}
    (scratch / "ray").mkdir(exist_ok=True)  # where Ray notes the address of its last cluster
    dashboard = free_port()
    cluster = Cluster()
    try:
        cluster.add_node(
            **each,
            include_dashboard=True,
            dashboard_port=dashboard,
            dashboard_agent_listen_port=free_port(),
        )
        node = cluster.add_node(**each, dashboard_agent_listen_port=free_port())
        command = [*fit, f"runner.address={cluster.address}", f"out={lost}"]
        driver = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
        while driver.poll() is None and not (has_draws(lost) and is_sampling(node)):
            time.sleep(0.05)
        kill(node)
        lost_at = lsbvar.load(lost).tree.attrs["sweeps"]
        said = driver.communicate()[1]
        print(said, file=sys.stderr)
        noticed = "worker was lost" in said
        survived = noticed and driver.returncode == 0 and same_draws(threads, lost)

        submit = [*RAY, "job", "submit", f"--address=http://127.0.0.1:{dashboard}", "--"]
        submitted = subprocess.run([*submit, *fit, f"out={job}"], capture_output=True, text=True)
        print(submitted.stdout, submitted.stderr, sep="\n", file=sys.stderr)
        joined = f"the Ray cluster at {cluster.address}" in submitted.stdout
        completed = submitted.returncode == 0 and joined and same_draws(threads, job)
    finally:
        cluster.shutdown()

    sweeps = lsbvar.load(threads).tree.attrs["sweeps"]
    rows = [[f"two nodes, one killed at sweep {lost_at:,} of {sweeps:,}", survived]]
    print_table(HEADER, [*rows, ["a Ray Job on the node that was left", completed]])
    if not noticed:
        print("The node took no block with it. If the fit had ended, raise --thin.")
    return survived and completed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--thin", type=int, default=50, help="lengthens the runs")
    parser.add_argument("--scratch", type=Path, help=argparse.SUPPRESS)
    options = parse(parser)
    if options.scratch:
        sys.exit(0 if run(options.scratch, options.thin) else 1)
    # Start again, in the environment that keeps Ray to loopback.
    scratch = scratch_folder()
    environment = node_environment(scratch, secrets.token_hex(32)) | {"RAY_TMPDIR": str(scratch)}
    command = [sys.executable, "-m", "benchmarks.cluster", *sys.argv[1:], f"--scratch={scratch}"]
    try:
        if options.toy:
            sys.exit(0 if run_toy(scratch) else 1)
        sys.exit(subprocess.run(command, env=environment).returncode)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main()
