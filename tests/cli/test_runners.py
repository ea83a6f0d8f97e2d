"""The recipes in runners/, against stand-ins for the programs that they call."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import lsbvar
from lsbvar.cli.arguments import parse_arguments
from lsbvar.cli.commands import COMMANDS
from lsbvar.cli.config import section
from lsbvar.execution.ray.private import LONGEST_FOLDER

ROOT = Path(__file__).parents[2]

RECORDER = """
import json, os, sys
quiet_home = os.path.exists(os.path.expanduser("~/ray_bootstrap_config.yaml"))
call = {"argv": [os.path.basename(sys.argv[0]), *sys.argv[1:]], "quiet_home": quiet_home}
call |= {name: value for name, value in os.environ.items() if name.startswith("RAY_")}
with open(os.environ["CALLS"], "a") as log:
    log.write(json.dumps(call) + "\\n")
"""


@pytest.fixture
def calls_of(tmp_path):
    """Run a script, and return how it called `ray` and `lsbvar`."""
    programs = {
        "ray": f"#!{sys.executable}{RECORDER}",
        "lsbvar": f"#!{sys.executable}{RECORDER}",
        "python": f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"',
        "scontrol": "#!/bin/sh\necho 127.0.0.1; echo 127.0.0.2",
        "srun": '#!/bin/sh\nwhile [ "${1#--}" != "$1" ]; do shift; done\nexec "$@"',
    }
    for name, text in programs.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        **dict.fromkeys(("HOME", "TMPDIR"), str(tmp_path)),
        "CALLS": str(tmp_path / "calls"),
        "SLURM_SUBMIT_DIR": str(ROOT),
        "SLURM_CPUS_PER_TASK": "8",
        "SLURM_JOB_NODELIST": "node[1-2]",
        "SLURM_JOB_ID": "1234567",
    }

    def run(script, *words):
        # Reading the output to its end also waits for what the script left in the background.
        command = ["bash", ROOT / "runners" / script, *words]
        subprocess.check_output(command, env=environment, cwd=tmp_path)
        return [json.loads(line) for line in (tmp_path / "calls").read_text().splitlines()]

    return run


def settings_of(argv):
    assert argv[0] == "lsbvar"
    return parse_arguments(COMMANDS[argv[1]], argv[2:]).settings()


def assert_quiet(variables):
    assert variables["RAY_USAGE_STATS_ENABLED"] == "0"
    assert variables["RAY_USAGE_STATS_REPORT_URL"].startswith("http://127.0.0.1:")


def test_slurm_starts_quiet_nodes_and_fits_on_them(calls_of):
    calls = calls_of("slurm.sbatch", "fit", "data=gapminder")
    (fit,) = [call for call in calls if call["argv"][0] == "lsbvar"]
    nodes = [call for call in calls if call["argv"][:2] == ["ray", "start"]]
    address = settings_of(fit["argv"])["runner.address"]
    head, worker = sorted(nodes, key=lambda node: "--head" not in node["argv"])
    assert {"--node-ip-address=127.0.0.1", f"--port={address.split(':')[1]}"} < set(head["argv"])
    assert {"--node-ip-address=127.0.0.2", f"--address={address}"} < set(worker["argv"])
    for node in nodes:
        assert_quiet(node)
        assert node["quiet_home"]
        assert (node["RAY_AUTH_MODE"], node["RAY_AUTH_TOKEN"]) == ("token", fit["RAY_AUTH_TOKEN"])
        # Nothing that a second job on the node would also take.
        assert (
            "1234567" in node["RAY_TMPDIR"] and len(node["RAY_TMPDIR"] + "/ray") <= LONGEST_FOLDER
        )
        assert {"--min-worker-port=0", "--dashboard-agent-listen-port=0"} < set(node["argv"])


def test_a_ray_job_gets_its_arguments_as_typed(calls_of):
    words = ["fit", 'data.responses=["a b",c]']
    (call,) = calls_of("ray-job.sh", "http://127.0.0.1:8265", *words)
    assert call["argv"][:3] == ["ray", "job", "submit"]
    assert call["argv"][-4:] == ["--", "lsbvar", *words]


def test_kuberay_manifest():
    text = (ROOT / "runners" / "kuberay.yaml").read_text(encoding="utf-8")
    config_map, job = yaml.safe_load_all(text)
    assert settings_of(shlex.split(job["spec"]["entrypoint"]))["out"].startswith("/runs/")
    cluster = job["spec"]["rayClusterSpec"]
    assert cluster["authOptions"] == {"mode": "token"}
    image = (ROOT / "runners" / "Dockerfile").read_text(encoding="utf-8")
    assert f"ray=={cluster['rayVersion']}" in image
    assert image.index("ENV NUMBA_CPU_NAME") < image.index("precompile")
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    head, *workers = [group["template"]["spec"]["containers"][0] for group in groups]
    for container in (*workers, head):
        variables = {entry["name"]: entry["value"] for entry in container["env"]}
        assert_quiet(variables)
    (name,) = config_map["data"]
    assert f"{variables['HOME']}/{name}" in [mount["mountPath"] for mount in head["volumeMounts"]]


@pytest.mark.parametrize("script", ["models.sh", "sensitivity.sh", "study.sh"])
def test_the_papers_sweeps_are_valid_commands(calls_of, script):
    calls = calls_of(f"paper/{script}", "my runs", "runner=local")
    jobs = [settings_of(call["argv"]) for call in calls if call["argv"][1] != "compare"]
    assert all(settings["out"].startswith("my runs/") for settings in jobs)
    assert jobs[-1]["runner.name"] == "local"
    if script != "study.sh":
        options = lsbvar.simulate("cohort", subjects=2).options
        assert section(jobs[-1], "data").items() > options.items()
