"""A program that was written against release 3789c04 keeps working."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.released import interface
from tests.released.interface import arguments, breaks

RELEASED = json.loads(Path(interface.__file__).with_suffix(".json").read_text(encoding="utf-8"))

# These methods took **options, which they handed to functions with these keywords and defaults.
_DRAWN = {"samples": None, "seed": 1, "subjects": None}
_FORECAST = _DRAWN | {"derived": None, "future": None}
for _method, _keywords in {
    "predict": _FORECAST,
    "forecast_table": _FORECAST | {"levels": (0.8, 0.95)},
    "classify": {"samples": None, "loss": "binder", "merge_twins": True},
    "predict_phi": _DRAWN,
}.items():
    _recorded = RELEASED["classes"]["Fit"][_method]["arguments"]
    del _recorded["**"]
    _recorded |= {key: {"by name": True, "default": repr(to)} for key, to in _keywords.items()}


def test_every_name_argument_and_field_is_still_there():
    python = {part: held for part, held in RELEASED.items() if part != "commands"}
    assert breaks(python, interface.python_interface()) == []


def test_every_command_flag_option_and_group_means_what_it_did():
    assert (
        breaks(RELEASED["commands"], interface.command_line_interface(RELEASED["commands"])) == []
    )


def test_the_calls_that_the_docs_spell_out_need_only_import_lsbvar():
    paths = ["data.example", "posterior.forecast.bands", "posterior.heldout.log_score"]
    paths += ["report.write_exploration", "report.write_report", "sampler.compile_kernels"]
    code = "; ".join(["import lsbvar", *(f"lsbvar.{path}" for path in paths)])
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "lsbvar", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert interface.lsbvar.__version__ in done.stdout


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda a, b=1, new=None, *, c=2, d=3, **more: 0, None),
        (lambda a=0, b=1, c=2: 0, None),
        (lambda a, b=1: 0, "c is gone"),
        (lambda a, b=5, *, c=2: 0, "b/default was '1', and is '5'"),
        (lambda a, b, *, c=2: 0, "b/default is gone"),
        (lambda a, new=0, b=1, *, c=2: 0, "b/position was 1, and is 2"),
        (lambda a, *, b=1, c=2: 0, "b/position is gone"),
        (lambda a, /, b=1, *, c=2: 0, "a/by name is gone"),
        (lambda a, b=1, *, c=2, new: 0, "new is new, and has no default"),
    ],
)
def test_an_addition_passes_and_any_other_change_is_caught(later, complaint):
    released = {"arguments": arguments(lambda a, b=1, *, c=2: 0)}
    found = breaks(released, {"arguments": arguments(later)})
    assert found == ([f"/arguments/{complaint}"] if complaint else [])
