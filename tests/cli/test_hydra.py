"""What Hydra's users type, and what a file from someone else can't do."""

import json
from pathlib import Path

import pytest
import yaml

import lsbvar
from lsbvar.cli.arguments import parse_arguments
from lsbvar.cli.commands import COMMANDS
from lsbvar.cli.config import section
from lsbvar.errors import InputError, LsbvarWarning

FILES = {
    "config.yaml": "defaults: [{data: gapminder}, {model: dp}, _self_]\nseed: 7\n"
    "out: runs/${model}-${seed}-${hydra:runtime.choices.data}",
    "plain.yaml": "prior: paper\nprior.alpha_var: 1e-3\ndata: {id: 1e3}\nout: ${model}",
    "data/linear.yaml": "defaults: [gapminder]\ntrend: linear",
    "data/open.yaml": "path: ???",
    "runner/lab.yaml": "name: ray\naddress: 127.0.0.1:6379",
    "experiment/a.yaml": "# @package _global_\ndefaults: [{override /sampler: quick}]\nmodel: dp",
    "experiment/b.yaml": "# @package _global_\ncomponents: 3",
    "site/north/x.yaml": "draws: 9",
}


@pytest.fixture(autouse=True)
def conf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        write(f"conf/{name}", text)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def parsed(line):
    return parse_arguments(COMMANDS["fit"], line.split())


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("-cp conf", {"model": "dp", "seed": 7, "data.id": "country"}),
        ("-cp conf seed=2 model=lsb", {"out": "runs/lsb-2-gapminder"}),
        ("-cp conf sampler=quick +model=lsb", {"sampler.draws": 200, "model": "lsb"}),
        ("-cn conf/config.yaml data=linear", {"out": "runs/dp-7-linear"}),
        ("-cd conf", {"model": "lsb", "seed": None}),
        ("-cd conf data=linear", {"data.trend": "linear", "data.id": "country"}),
        ("-cd conf +experiment=a", {"model": "dp", "sampler.chains": 2}),
        ("-cd conf +experiment=a model=parametric", {"model": "parametric"}),
        ("-cd conf +experiment=[a,b]", {"model": "dp", "components": 3}),
        ("-cd conf +site/north@sampler=x", {"sampler.draws": 9}),
        ("+experiment=b hydra.searchpath=[file://conf]", {"components": 3}),
        ("-cp conf -cn plain", {"prior.base": "paper", "prior.alpha_var": 0.001, "out": "lsb"}),
        (
            "--config conf/plain.yaml",
            {"prior.alpha_var": 1e-3, "data.id": "1e3", "out": "${model}"},
        ),
        ("-cp conf runner=lab", {"runner.address": "127.0.0.1:6379"}),
        ("-cd conf --config plain runner=lab", {"runner.address": "127.0.0.1:6379"}),
        ("data=gapminder ~data.trend=sqrt", {"data.trend": None, "data.id": "country"}),
        (
            "-cd conf data=open data.path=??? data.id='\\${a}'",
            {"data.path": "???", "data.id": "\\${a}"},
        ),
    ],
)
def test_hydra_composes(line, expected):
    found = parsed(line).settings()
    assert {key: found.get(key) for key in expected} == expected


def test_glob_sweeps_over_the_files_of_a_group():
    arguments = parsed("-m -cd conf model=glob(*,exclude=l*) +experiment=glob(*)")
    assert arguments.swept == {"model": ("dp", "parametric"), "experiment": ("a", "b")}
    assert arguments.settings({"model": "dp", "experiment": "b"})["components"] == 3


def test_a_multirun_over_experiments(cli, small):
    assert cli("fit", "-m", "-cd", "conf", *small, "+experiment=a,b", "out=m").status == 0
    assert lsbvar.load("m/experiment=a").tree.attrs["model"] == "dp"
    assert list(lsbvar.load_sweep("m")["experiment"].values) == ["a", "b"]
    assert "your files vary it" in cli("fit", "-m", "-cp", "conf", "seed=1,2").err


def test_cfg_prints_what_would_run_and_runs_nothing(cli):
    words = ["fit", "-cp", "conf", "seed=3", "data.reference.a b.c=d"]
    status, out, _ = cli(*words, "--cfg", "job")
    assert (status, yaml.safe_load(out)["out"][:13]) == (0, "runs/${model}")
    write("again.yaml", cli(*words, "--cfg=job", "--resolve").out)
    expected = parse_arguments(COMMANDS["fit"], words[1:]).settings()
    assert parsed("--config again.yaml").settings().items() >= expected.items()
    assert yaml.safe_load(cli(*words, "-c", "job", "-p", "data").out)["reference"] == {"a b.c": "d"}
    assert list(yaml.safe_load(cli(*words, "-c", "hydra").out)) == ["hydra"]
    assert yaml.safe_load(cli(*words, "-c", "all").out).keys() > {"hydra", "seed"}
    out = cli(*words, "--info").out
    assert out.count("Defaults Tree") == 1 and "data: gapminder" in out and "seed: 3" in out
    assert "Defaults Tree" not in cli("fit", "--info", "defaults", "model=dp").out
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-m hydra/launcher=joblib", "hydra/launcher is not supported.*Launcher plugins"),
        ("-m hydra/sweeper=optuna", "hydra/sweeper is not supported"),
        ("hydra.run.dir=x", "hydra.run.dir is not supported.*out="),
        ("--shell-completion", "--shell-completion is not supported"),
        ("out=runs/${model}", "supported only in your own config files"),
        ("-m seed=glob(*)", "glob is for groups"),
        ("+experiment=a", "add --config-dir"),
        pytest.param("data=" + "x" * 400, "too long|Unknown data", id="a name too long for a file"),
        ("-cd conf +experiment=c", "Unknown experiment 'c'"),
        ("-cd conf experiment=a", r"use \+experiment=a"),
        ("-cd conf data=open", "data.path is marked"),
        ("data=gapminder ~data.trend=log", "is sqrt and not log"),
        ("--config conf/config.yaml", "--config-name conf/config.yaml"),
        ("-cp conf -cn absent", "Can't find the settings absent"),
        ("--cfg jbo", "Did you mean 'job'"),
        ("-m --cfg job", "only one of"),
        ("data.visits=" + "[" * 500 + "]" * 500, "brackets more than"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_not_supported_is_named(line, message):
    with pytest.raises(InputError, match=message):
        parsed(line).settings()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("defaults: [_self_, {override hydra/launcher: ray}]", "hydra/launcher=ray is not supp"),
        ("hydra: {run: {dir: x}}", "hydra.run.dir is not supported"),
        ("hydra: {callbacks: {a: {_target_: builtins.int}}}", "callbacks.a._target_ is not supp"),
        ("hydra: {searchpath: ['pkg://this']}", "only file://"),
        ("defaults: [_self_]\nprior: paper", "override /prior: paper"),
        ("defaults: [mine]", "Can't use"),
        ("defaults: 3", "Can't use"),
        ("seed: &a [*a]", "nested more than"),
        ("seed: " + "[" * 500 + "]" * 500, "nested more than|not valid YAML"),
        ("runner: ../../conf/runner/lab", "Unknown runner"),
    ],
    ids=lambda text: text[:30],
)
def test_a_faulty_primary_file_is_refused(text, message):
    write("conf/mine.yaml", text)
    with pytest.raises(InputError, match=message):
        parsed("-cp conf -cn mine").settings()


@pytest.mark.parametrize("line", ["--config run", "-cp run", "-cd run -cn config", "-cn copy"])
def test_a_runs_config_is_data_however_it_is_named(line):
    config = {"model": "dp", "components": 3, "seed": 1, "prior": {}, "sampler": {}}
    config |= {"data": {"id": "${oc.env:HOME}"}, "runner": {"address": "127.0.0.1:1"}}
    write("run/fit.zarr/zarr.json", json.dumps({"attributes": {"lsbvar_format": 1}}))
    write("run/runner/ray.yaml", "address: 127.0.0.1:2")
    for path in ("run/config.yaml", "copy.yaml"):
        write(path, yaml.safe_dump(config))
    with pytest.warns(LsbvarWarning, match="runner.address .* is ignored"):
        found = parsed(line).settings()
    assert (found["data.id"], section(found, "runner")) == ("${oc.env:HOME}", {"name": "ray"})

    write("run/config.yaml", yaml.safe_dump(config | {"defaults": [{"runner": "ray"}]}))
    with pytest.raises(InputError, match="which a run's settings never have"):
        parsed(line.replace("copy", "run/config")).settings()


def test_no_primary_file_names_the_cluster():
    write("conf/mine.yaml", "# @package runner\ndefaults: [_self_]\naddress: 127.0.0.1:1")
    with pytest.warns(LsbvarWarning, match="is ignored"):
        assert "runner.address" not in parsed("-cp conf -cn mine").settings()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r"\\nas\secure\run1", r"\\nas\secure\run1"),
        (r"\\nas\\secure", r"\\nas\\secure"),
        (r"'\\nas\secure\run 1'", r"\\nas\secure\run 1"),
        (r"\\\\nas\\secure", r"\\nas\secure"),
        ("C:\\runs\\", "C:\\runs\\"),
        (r"C:\\runs\\a", r"C:\runs\a"),
        (r"runs/a\=b", "runs/a=b"),
    ],
)
def test_a_windows_path_keeps_its_backslashes(typed, meant):
    assert parse_arguments(COMMANDS["fit"], [f"out={typed}"]).settings()["out"] == meant
