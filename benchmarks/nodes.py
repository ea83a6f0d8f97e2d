"""A fit across two nodes that `runners/slurm.sbatch` starts with `quiet-ray`, behind a token.

    python -m benchmarks.nodes

Each node is a network namespace. One veth pair joins them, and neither has a route to anywhere
else. Small scripts stand in for SLURM's commands. Every address that any process tries is traced.
It needs Linux, with `unshare`, `nsenter`, `ip` and `strace`.
"""

from __future__ import annotations

import argparse
import collections
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import lsbvar
from benchmarks.cohorts import print_table

ROOT = Path(__file__).parents[1]
PAIR = ("10.213.0.1", "10.213.0.2")
LOOPBACK = ("127.0.0.2", "127.0.0.3")
ADDRESS = re.compile(r'sin6?_port=htons\((\d+)\), [^}]*?"(?:::ffff:)?([^"]+)"')

# A node asks the kernel for the route to a public address, to learn its own. Here it is told.
TOLD_ITS_ADDRESS = """
import os, sys
from ray._private import ray_constants, services
ray_constants.ENABLE_RAY_CLUSTER = True
services.node_ip_address_from_perspective = lambda address=None: os.environ["NODE"]
from {module} import main
sys.exit(main())
"""
SRUN = """
for word; do case $word in --nodelist=*) export NODE=${word#*=};; esac; done
while [ "${1#--}" != "$1" ]; do shift; done
[ "$NODE" = "$HEAD" ] && exec "$@"
exec nsenter --net="/proc/$SECOND/ns/net" "$@"
"""
JOIN = f"""
unshare --net sleep infinity & export SECOND=$!
until [ "$(readlink /proc/$SECOND/ns/net)" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.1; done
ip link add head type veth peer name second netns $SECOND
ip address add {PAIR[0]}/30 dev head
ip link set head up
nsenter --net=/proc/$SECOND/ns/net sh -ec '
    ip link set lo up; ip address add {PAIR[1]}/30 dev second; ip link set second up'
"""


def stand_ins(folder: Path, nodes: tuple[str, str]) -> None:
    def python(module: str) -> str:
        return f'exec python -c {shlex.quote(TOLD_ITS_ADDRESS.format(module=module))} "$@"'

    programs = {
        "python": f'exec {shlex.quote(sys.executable)} "$@"',
        "scontrol": f"echo {nodes[0]}; echo {nodes[1]}",
        "srun": SRUN,
        "ray": python("ray.scripts.scripts"),
        "lsbvar": python("lsbvar.cli"),
    }
    for name, text in programs.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)


def isolated(folder: Path, command: list[str], loopback: bool) -> collections.Counter[str]:
    """Run `command` on the head node. Returns how often each address was tried."""
    nodes = LOOPBACK if loopback else PAIR
    stand_ins(folder, nodes)
    names = "".join(f"{node} node{n}\n" for n, node in enumerate(nodes))
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n::1 localhost\n{names}")
    (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
    setup = f"""
        for file in hosts nsswitch.conf; do mount --bind "$SCRATCH/$file" /etc/$file; done
        hostname localhost; ip link set lo up
        {"export SECOND=$$" if loopback else JOIN}
        strace -f --seccomp-bpf -qq -e trace=connect,bind,sendto,sendmsg,sendmmsg \\
            -o "$SCRATCH/trace" sh -c '"$@"; echo $? >"$SCRATCH/status"' sh "$@" &
        until [ -s "$SCRATCH/status" ] || ! kill -0 $!; do sleep 0.2; done
    """
    environment = {k: v for k, v in os.environ.items() if not re.match(r"(?i)ray_|.*_proxy$", k)}
    environment |= {
        "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        **dict.fromkeys(("SCRATCH", "TMPDIR"), str(folder)),
        **dict.fromkeys(("HEAD", "NODE"), nodes[0]),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # for the processes that can't be told
        "SLURM_SUBMIT_DIR": str(ROOT),
        "SLURM_JOB_ID": str(os.getpid()),
        "SLURM_JOB_NODELIST": "both",
        "SLURM_CPUS_PER_TASK": "1",
    }
    # As SLURM ends a job's steps, the end of the first process ends all in its namespace.
    own = ["unshare", "--map-root-user", "--net", "--uts", "--pid", "--kill-child", "--mount-proc"]
    subprocess.run([*own, "sh", "-ec", setup, "sh", *command], env=environment, stdout=sys.stderr)
    if (folder / "status").read_text().strip() != "0":
        sys.exit("The command failed.")
    found = ADDRESS.findall((folder / "trace").read_text())
    return collections.Counter("a name server" if port == "53" else host for port, host in found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loopback", action="store_true", help="both nodes in one namespace")
    parser.add_argument("--thin", type=int, default=200, help="lengthens the run")
    parser.add_argument("--toy", action="store_true", help="cross the link, but start no Ray")
    options = parser.parse_args()
    folder, logs = Path(tempfile.mkdtemp()), Path(f"/tmp/lsbvar-0-{os.getpid()}")
    fit = ["fit", "data=gapminder", "sampler.chains=2", "sampler.warmup=200", "sampler.draws=100"]
    fit += [f"sampler.thin={options.thin}", "report=false"]
    command = ["bash", str(ROOT / "runners/slurm.sbatch"), *fit, f"out={folder}/nodes"]
    if options.toy:
        knock = f"socket.socket().connect_ex(('{PAIR[1]}', 9))"
        command = ["python", "-c", f"import errno, socket; assert {knock} == errno.ECONNREFUSED"]
    try:
        tried = isolated(folder, command, options.loopback)
        foreign = set(tried) - {*PAIR, *LOOPBACK, "127.0.0.1", "::1", "0.0.0.0", "::"}
        rows: list[tuple[str, object]] = [("addresses tried", dict(tried))]
        rows.append(("of those, beyond the two nodes", sorted(foreign) or "none"))
        sound = not foreign
        if not options.toy:
            local = [sys.executable, "-m", "lsbvar", *fit, "runner=local", f"out={folder}/threads"]
            subprocess.run(local, check=True, stdout=sys.stderr)
            same = lsbvar.load(folder / "nodes").tree.equals(lsbvar.load(folder / "threads").tree)
            # A node has one CPU, so two actors are one on each.
            outputs = logs.glob("ray/session_2*/logs/worker-*.out")
            actors = sum(":actor_name:Worker" in log.read_text() for log in outputs)
            rows += [("nodes that ran a worker", actors), ("same draws as on threads", same)]
            sound = sound and same and actors == 2
    finally:
        for path in (folder, logs):
            shutil.rmtree(path, ignore_errors=True)
    print_table(["two nodes", "found"], rows)
    if not sound:
        sys.exit(1)


if __name__ == "__main__":
    main()
