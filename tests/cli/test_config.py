"""How groups, settings files and overrides combine."""

import dataclasses
import inspect
from pathlib import Path

import pytest

import lsbvar
from lsbvar.cli.arguments import parse_arguments
from lsbvar.cli.commands import COMMANDS
from lsbvar.cli.config import PACKAGED, section
from lsbvar.cli.options import GROUPS, under
from lsbvar.data import example
from lsbvar.errors import InputError
from lsbvar.model.mixtures import MODELS


def settings(*words, command="fit"):
    return parse_arguments(COMMANDS[command], list(map(str, words))).settings()


def names(group):
    return {key.partition(".")[2] for key in under(group)} - {""}


def test_the_options_are_those_of_the_python_interface():
    assert names("data") == set(inspect.signature(lsbvar.read_panel).parameters)
    assert names("prior") == {field.name for field in dataclasses.fields(lsbvar.Prior)}
    assert {file.stem for file in (PACKAGED / "model").glob("*.yaml")} == set(MODELS)
    assert {folder.parent.name for folder in PACKAGED.glob("*/*.yaml")} == set(GROUPS)


def test_overrides_win_over_groups():
    path, options = example("gapminder")
    found = settings("data.trend=null", "data=gapminder", "prior=paper", "prior.alpha_var=2")
    del options["trend"]
    assert section(found, "data") == {"path": str(path), **options}
    assert section(found, "prior") == {"base": "paper", "alpha_var": 2}
    assert (found["model"], found["runner.name"]) == ("lsb", "ray")


@pytest.mark.parametrize("file", sorted(PACKAGED.glob("*/*.yaml")), ids=lambda file: file.stem)
def test_every_packaged_group_composes(file):
    group = file.parent.name
    command = "study" if group == "study" else "fit"
    found = settings(f"{group}={file.stem}", command=command)
    is_default = file.stem == GROUPS[group]
    assert (found == settings(command=command)) == is_default


def test_a_users_own_group_wins_over_a_packaged_one(tmp_path, monkeypatch):
    monkeypatch.setenv("COHORTS", "/cohorts")
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "gapminder.yaml").write_text("path: ${oc.env:COHORTS}/a.csv\nid: '007'\n")
    found = settings("--config-dir", tmp_path, "data=gapminder", "model=dp")
    assert section(found, "data") == {"path": "/cohorts/a.csv", "id": "007"}
    assert found["model"] == "dp"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("respnses: [a]", "Did you mean 'data.responses'"),
        ("id: 007", "in quotes"),
        ("id: [", "Can't use the groups"),
        ("id: ${nothing}", "nothing"),
    ],
)
def test_a_faulty_group_is_refused(tmp_path, text, message):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        settings(f"--config-dir={tmp_path}", "data=mine")


@pytest.mark.filterwarnings("ignore:The runner.address")
def test_a_settings_file_is_plain_text_under_the_overrides(tmp_path):
    file = tmp_path / "config.yaml"
    file.write_text(
        "model: dp\nseed: 5\ndata: {id: '${oc.env:HOME}', time: '???', reference: {a.b: c}}\n"
        "prior: {base: paper, alpha_var: 3}\nsampler: {draws: 10, thin: null}\n"
        "runner: {name: ray, address: '127.0.0.1:6379'}\n"
    )
    with pytest.warns(lsbvar.LsbvarWarning, match="is ignored"):
        found = settings("--config", file, "seed=6", "prior=auto")
    assert section(found, "data") == {
        "id": "${oc.env:HOME}",
        "time": "???",
        "reference": {"a.b": "c"},
    }
    assert section(found, "prior") == {"base": "auto"}
    assert (found["model"], found["seed"], found["sampler.draws"]) == ("dp", 6, 10)
    assert "runner.address" not in found
    assert settings("--config", tmp_path) == settings("-cd", tmp_path, "--config-name", "config")


def test_a_settings_file_cannot_build_objects(tmp_path):
    (tmp_path / "config.yaml").write_text("seed: !!python/object/apply:builtins.int ['3']")
    with pytest.raises(InputError, match="not valid YAML"):
        settings("--config", tmp_path)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("model=lbs", "Did you mean 'lsb'"),
        ("runner=locl", "Did you mean 'local'"),
        ("data=children.csv", "data.path=children.csv"),
        ("sampler.draws=many", "a whole number, not 'many'"),
        ("sampler.chains=2.5", "a whole number"),
        ("overwrite=no", "true or false"),
        ("out=", "is empty"),
    ],
)
def test_a_wrong_value_is_refused(word, message):
    with pytest.raises(InputError, match=message):
        settings(word)


def test_conveniences():
    found = settings("sampler.warmup=1e4", "data.missing=-999", "out='~/runs'")
    assert repr(found["sampler.warmup"]) == "10000"
    assert found["data.missing"] == [-999]
    by_column = settings("data.missing={1.10:[-9,.]}", "data.missing.weight (kg)=0")
    assert by_column["data.missing"] == {"1.10": [-9, "."], "weight (kg)": [0]}
    assert Path(found["out"]) == Path.home() / "runs"
