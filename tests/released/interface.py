"""What a program can use of lsbvar: names, arguments, fields, commands and config keys.

Run as a script, this records the interface of the release that is on the path:

    PYTHONPATH=RELEASE python tests/released/interface.py tests/released/interface.json

The record is of release 3789c04, and is never made again from later code.
"""

import importlib
import inspect
import json
import sys
import tempfile
import warnings
from pathlib import Path

import lsbvar
from lsbvar.cli.arguments import parse_arguments
from lsbvar.cli.commands import COMMANDS
from lsbvar.cli.options import ALIASES

# What the release's docs, docstrings, notebooks and runners reach by a module's path.
PATHS = (
    "lsbvar.cli.main",
    "lsbvar.data.example",
    "lsbvar.model.elicit.prior_clusters",
    "lsbvar.posterior.forecast.bands",
    "lsbvar.posterior.forecast.classify",
    "lsbvar.posterior.forecast.forecast_table",
    "lsbvar.posterior.forecast.predict",
    "lsbvar.posterior.forecast.predict_phi",
    "lsbvar.posterior.heldout.log_score",
    "lsbvar.report.write_exploration",
    "lsbvar.report.write_report",
    "lsbvar.sampler.compile_kernels",
    "lsbvar.study.load_study",
    "lsbvar.study.plot_phi_new",
    "lsbvar.study.run_study",
    "lsbvar.study.study_table",
    "lsbvar.study.study_text",
)
DIAGNOSIS = ("converged", "max_rhat", "min_ess", "partition_disagreement")
RUNS = {"": [], "RUN": ["one"], "RUN…": ["one", "many"]}
SETTINGS_FLAGS = (
    *(f"{flag} DIR GROUP=own" for flag in ("--config-dir", "-cd", "--config-path", "-cp")),
    *(f"{flag} DIR/mine.yaml" for flag in ("--config", "--config-name", "-cn")),
    "--config-dir=DIR --config-name=mine",
    "-cp DIR -cn mine.yaml",
)
# An option is held by what it makes of each of these.
VALUES = ("word", "3", "0.5", "true", "[1,2]", "[a,b]", "{a:b}", "{a:[1]}")


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def arguments(function):
    """Each argument's default, and how it can be passed: by name, at a position, or both."""
    found = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found["*" if each.kind is each.VAR_POSITIONAL else "**"] = {}
            continue
        found[each.name] = entry = {}
        if each.kind is not each.KEYWORD_ONLY:
            entry["position"] = position
        if each.kind is not each.POSITIONAL_ONLY:
            entry["by name"] = True
        if each.default is not each.empty:
            entry["default"] = repr(each.default)
    return found


def members(instance):
    """An object's public methods, with their arguments, and its fields."""
    found = {}
    for name in dir(instance):
        if not name.startswith("_"):
            method = inspect.isroutine(getattr(type(instance), name, None))
            method = method and not hasattr(inspect.getattr_static(instance, name), "attrname")
            found[name] = {"arguments": arguments(getattr(instance, name))} if method else {}
            found[name]["is"] = "method" if method else "field"
    return found


def describe(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return {"caught by": {base.__name__: True for base in thing.__mro__}}
    # A Panel comes from read_panel: its constructor takes the arrays that the reader worked out.
    return {"arguments": arguments(thing)} if callable(thing) and thing is not lsbvar.Panel else {}


def python_interface():
    exported = [
        f"{home.__name__}.{name}" for home in (lsbvar, lsbvar.plots) for name in home.__all__
    ]
    simulation = lsbvar.simulate(1, subjects=12)
    with warnings.catch_warnings(action="ignore"):
        panel = lsbvar.read_panel(simulation.table, **simulation.options)
        fit = lsbvar.fit(panel, sweep="reference", components=3, warmup=0, draws=8, progress=False)
        objects = {
            "Simulation": simulation,
            "Panel": panel,
            "Prior": lsbvar.Prior(),
            "Fit": fit,
            "Score": fit.waic(),
            "CredibleBall": fit.credible_ball(),
        }
        classes = {name: members(instance) for name, instance in objects.items()}
        classes["Diagnosis"] = {name: hasattr(fit.diagnosis, name) for name in DIAGNOSIS}
        return {
            "exports": {path: describe(find(path)) for path in exported},
            "paths": {path: describe(find(path)) for path in PATHS},
            "classes": classes,
            "summary": dict.fromkeys(fit.summary(), True),
        }


def parsed(command, *words):
    """The arguments that a command makes of these words, or None if it refuses them."""
    try:
        return parse_arguments(command, ["RUN"] * bool(command.runs) + list(words))
    except lsbvar.InputError:
        return None


def settings(command, *words):
    try:
        found = (given := parsed(command, *words)) and given.settings()
    except lsbvar.InputError:
        return None
    if found and "data.path" in found:
        found["data.path"] = Path(found["data.path"]).name
    return found


def changes(command, words, defaults):
    """What these words change in a command's settings, or None if it refuses them."""
    found = settings(command, *words)
    return found and {
        key: repr(value) for key, value in found.items() if defaults.get(key) != value
    }


def flags(command, defaults):
    """The flags that a command takes. Those that name a file are held by what they read from it."""
    found = {flag: True for flag in ("--multirun", "-m", "--json") if parsed(command, flag)}
    with tempfile.TemporaryDirectory() as folder:
        key = "seed" if "seed" in command.keys else "out"
        Path(folder, "mine.yaml").write_text(f"{key}: {5 if key == 'seed' else 'there'}")
        group, entry = ("study", "subjects") if "study" in command.keys else ("data", "header_row")
        Path(folder, group).mkdir()
        Path(folder, group, "own.yaml").write_text(f"{entry}: 7")
        for line in SETTINGS_FLAGS:
            words = line.replace("GROUP", group).split()
            if made := changes(command, [w.replace("DIR", folder) for w in words], defaults):
                found[line] = made
    return found


def every_option(command, defaults):
    """Each word that a command takes, of many that are tried, with the settings that it gives."""
    files = sorted((Path(lsbvar.__file__).parent / "conf").glob("*/*.yaml"))
    groups = {file.parent.name for file in files}
    words = [f"{f.parent.name}={f.stem}" for f in files if f.parent.name in command.keys]
    aliases = [alias for alias, key in ALIASES.items() if key in command.keys]
    for key in (*command.keys, *aliases):
        if key not in groups:
            words += [f"{key}={value}" for value in VALUES]
            words += [f"{key}.a={value}" for value in ("b", "[1]")]
    found = {word: changes(command, [word], defaults) for word in words}
    return {word: made for word, made in found.items() if made is not None}


def replayed(command, defaults, released):
    """What the released words give now. Composing is slow, so unrelated words share a line."""
    lines = []
    for word, made in released.items():
        plain = list(made) == [word.partition("=")[0]]
        keys = set(made) if plain else set(command.keys)
        line = next((line for line in lines if not keys & line[1]), None)
        if line is None:
            lines.append(line := ([], set()))
        line[0].append(word)
        line[1].update(keys)
    found = {}
    for words, _ in lines:
        together = changes(command, words, defaults)
        for word in words:  # if the line is refused, learn for which word
            found[word] = changes(command, [word], defaults) if together is None else together
    return found


def command_line_interface(released=None):
    """Every command's flags, defaults and options: all of them, or those of a `released` record."""
    found = {}
    for name, command in COMMANDS.items():
        if released is None or name in released:
            defaults = settings(command)
            found[name] = {
                "runs": dict.fromkeys(RUNS[command.runs], True),
                "flags": flags(command, defaults),
                "defaults": {key: repr(value) for key, value in defaults.items()},
                "options": replayed(command, defaults, released[name]["options"])
                if released
                else every_option(command, defaults),
            }
    return found


def breaks(released, present, where=""):
    """How `present` fails a program that was written against `released`. Additions are fine."""
    if not isinstance(released, dict) or not isinstance(present, dict):
        return [] if released == present else [f"{where} was {released!r}, and is {present!r}"]
    found = []
    for name, value in released.items():
        if name in present:
            found += breaks(value, present[name], f"{where}/{name}")
        else:
            found.append(f"{where}/{name} is gone")
    if where.endswith("/arguments"):
        new = (name for name in present if name not in released and "*" not in name)
        found += [
            f"{where}/{n} is new, and has no default" for n in new if "default" not in present[n]
        ]
    return found


def _lines(record, depth):
    """JSON with a line for each entry down to `depth`."""
    if not depth or not isinstance(record, dict) or not record:
        return json.dumps(record, ensure_ascii=False)
    entries = (f"{_lines(name, 0)}: {_lines(value, depth - 1)}" for name, value in record.items())
    return "{\n " + ",\n".join(entries).replace("\n", "\n ") + "\n}"


if __name__ == "__main__":
    record = python_interface() | {"commands": command_line_interface()}
    Path(sys.argv[1]).write_text(_lines(record, 4) + "\n", encoding="utf-8")
