"""The help and the manual show only commands that lsbvar takes, and help loads nothing heavy."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import lsbvar
from lsbvar.cli.arguments import parse_arguments
from lsbvar.cli.commands import COMMANDS, command_help, main_help
from lsbvar.cli.options import OPTIONS

DOCS = Path(__file__).parents[2] / "docs"


def examples(text):
    lines = re.findall(r"^ *lsbvar ([a-z].*)", text.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_an_example_of_its_command(cli, name):
    status, out, _ = cli(name, "--help")
    assert (status, out) == (0, command_help(COMMANDS[name]) + "\n")
    assert name in [words[0] for words in examples(out)]
    assert all(key in out for key in COMMANDS[name].keys)


def test_every_example_is_understood(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = [main_help(), *map(command_help, COMMANDS.values())]
    texts += [(DOCS / page).read_text(encoding="utf-8") for page in ("commands.md", "cluster.md")]
    manual = (DOCS / "commands.md").read_text(encoding="utf-8")
    for file, text in re.findall(r"`(conf/\S+)`:\n\n```yaml\n(.*?)```", manual, re.DOTALL):
        Path(file).parent.mkdir(parents=True, exist_ok=True)
        Path(file).write_text(text)
    found = [words for text in texts for words in examples(text)]
    assert {words[0] for words in found} == set(COMMANDS)
    for name, *words in found:
        arguments = parse_arguments(COMMANDS[name], words)
        if "--config" not in arguments.flags:
            arguments.settings()


def test_the_manual_names_every_option_outside_data_and_prior():
    page = (DOCS / "commands.md").read_text(encoding="utf-8")
    own = [key for key in OPTIONS if not key.startswith(("data.", "prior.", "runner.name"))]
    assert [key for key in own if not re.search(rf"`{re.escape(key)}[`=.]", page)] == []


def test_help_and_import_load_no_library(environment):
    code = "import sys, lsbvar.cli; lsbvar.cli.main(['fit', '--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    heavy = {"numpy", "pandas", "xarray", "numba", "ray", "hydra", "yaml", "rich"}
    assert "lsbvar.cli" in loaded and not heavy & set(loaded.splitlines()[-1].split())


def test_every_public_name_exists():
    assert all(getattr(lsbvar, name) is not None for name in lsbvar.__all__)
    with pytest.raises(AttributeError):
        lsbvar.fitt  # noqa: B018
