"""Sort a command's arguments into flags, run folders and overrides."""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsbvar.cli.commands import Command
from lsbvar.cli.config import Settings, overlaid
from lsbvar.cli.options import OPTIONS, checked, find_option, mapping_entry, unsupported
from lsbvar.cli.overrides import MAX_JOBS, Override, parse_override, quoted_form
from lsbvar.errors import InputError, unknown

if TYPE_CHECKING:
    from lsbvar.cli.composition import Composer

_SHORT = {
    "-m": "--multirun",
    "-cd": "--config-dir",
    "-cp": "--config-path",
    "-cn": "--config-name",
    "-c": "--cfg",
    "-p": "--package",
    "-i": "--info",
    "-r": "--run",
    "-sc": "--shell-completion",
}
_HYDRAS_FLAGS = (*_SHORT.values(), "--resolve", "--hydra-help", "--experimental-rerun")
_TAKE_A_VALUE = {
    **dict.fromkeys(("--config", "--config-dir", "--config-path"), "a path"),
    "--config-name": "a name",
    "--cfg": "job, hydra or all",
    "--package": "a key",
}
_CHOICES = {
    "--cfg": ("job", "hydra", "all"),
    "--info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
}
_OVERRIDE = re.compile(r"(\+{0,2}|~)[^\W\d][\w\-]*(\.[^=/]*)?=|~[a-z][\w.]*$")
# Only where no run is expected, since a run may be named runs/model=dp.
_NESTED_GROUP = re.compile(r"(\+{0,2}|~)[\w\-]+[/@][\w\-/@.]*=|~[\w\-]+[/@][\w\-/@.]*$")


@dataclass
class Arguments:
    command: Command
    words: list[str]
    runs: list[Path] = field(default_factory=list)
    flags: dict[str, str] = field(default_factory=dict)
    overrides: dict[str, Override] = field(default_factory=dict)

    @property
    def swept(self) -> dict[str, tuple[Any, ...]]:
        """The values of each swept key. A group's + is no part of its name."""
        return {key.lstrip("+"): each.values for key, each in self.overrides.items() if each.swept}

    @property
    def composed(self) -> bool:
        """A command that works on a stored run has no groups: its defaults are the run's."""
        return "--config-dir" in self.command.flags

    @functools.cached_property
    def composer(self) -> Composer:
        from lsbvar.cli.composition import Composer
        from lsbvar.cli.sources import find_sources

        searched = self.given().get("hydra.searchpath")
        return Composer(self.command.keys, find_sources(self.flags), searched)

    def given(self, choice: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The command line by key, with `choice` giving one value for each swept key."""
        return {
            key: (choice or {}).get(key.lstrip("+"), each.values[0])
            for key, each in self.overrides.items()
        }

    def settings(self, choice: Mapping[str, Any] | None = None) -> Settings:
        given = self.given(choice)
        if self.composed:
            return self.composer.settings(given)
        runner = given.pop("runner", None)
        named = {"runner.name": checked("runner", runner)} if runner else {}
        return overlaid(named, given, self.command.keys)

    def show(self) -> bool:
        """Answer --cfg or --info, if either was given."""
        if "--cfg" in self.flags:
            package, resolve = self.flags.get("--package", ""), "--resolve" in self.flags
            self.composer.show_config(self.given(), self.flags["--cfg"], package, resolve)
        elif "--info" in self.flags:
            self.composer.show_info(self.given(), self.flags["--info"])
        return bool(self.flags.keys() & _CHOICES)


def parse_arguments(command: Command, words: list[str]) -> Arguments:
    arguments = Arguments(command, words)
    overrides: list[str] = []
    remaining = list(words)
    while remaining:
        word = remaining.pop(0)
        if word.startswith("-"):
            flag, value = _read_flag(command, word, remaining)
            arguments.flags[flag] = value
            continue
        wants_run = command.runs == "RUN…" or (command.runs and not arguments.runs)
        # The runs of a multirun have names such as model=dp.
        if wants_run and (os.path.isdir(word) or not _OVERRIDE.match(word)):
            arguments.runs.append(Path(os.path.expanduser(word)))
        elif _OVERRIDE.match(word) or _NESTED_GROUP.match(word):
            overrides.append(word)
        else:
            raise _stray(command, word, overrides[-1:], remaining)
    if command.runs and not arguments.runs:
        example = command.examples.splitlines()[0]
        raise InputError(f"lsbvar {command.name} needs a run folder, as in: {example}")
    flags = arguments.flags
    if len(modes := [flag for flag in ("--multirun", *_CHOICES) if flag in flags]) > 1:
        raise InputError(f"Give only one of {' and '.join(modes)}.")
    if "--cfg" not in flags and (extras := flags.keys() & {"--package", "--resolve"}):
        raise InputError(f"{min(extras)} goes with --cfg job.")

    multirun = "--multirun" in flags if "--multirun" in command.flags else None
    options_of = (lambda group: arguments.composer.options(group)) if arguments.composed else None
    # The search path comes first, since it says which groups there are.
    for word in sorted(overrides, key=lambda word: "hydra.searchpath=" not in word):
        override = parse_override(word, command.keys, multirun=multirun, options_of=options_of)
        # As in Hydra the last one wins, so that a script can let its caller override it.
        arguments.overrides[override.key] = override
    if math.prod(map(len, arguments.swept.values())) > MAX_JOBS:
        raise InputError(f"This multirun has more than {MAX_JOBS:,} jobs. Sweep over fewer values.")
    return arguments


def _read_flag(command: Command, word: str, remaining: list[str]) -> tuple[str, str]:
    """The flag's long name and its value, which is taken from `remaining` if it stands there."""
    typed, has_value, value = word.partition("=")
    flag = _find_flag(command, typed)
    if flag in _TAKE_A_VALUE and not has_value and remaining:
        value = remaining.pop(0)
    if flag in _TAKE_A_VALUE and not value:
        raise InputError(f"{flag} needs {_TAKE_A_VALUE[flag]} after it.")
    if flag == "--info" and not value:
        named = remaining and re.fullmatch(r"\w[\w-]*", remaining[0])
        value = remaining.pop(0) if named else "all"
    if flag in _CHOICES and value not in _CHOICES[flag]:
        raise unknown(f"value of {flag}", value, _CHOICES[flag])
    return flag, value


def _find_flag(command: Command, typed: str) -> str:
    flag = _SHORT.get(typed, typed)
    if flag in command.flags:
        return flag
    if flag in _HYDRAS_FLAGS:
        raise unsupported(flag, f"lsbvar {command.name}")
    name = typed.lstrip("-").replace("-", "_")
    for key in command.keys:
        if name in (key, key.rpartition(".")[2]):
            raise InputError(f"Options have no dashes: write {key}=VALUE, not {typed}.")
    raise unknown("flag", typed, (*command.flags, "--help"))


def _stray(command: Command, word: str, before: list[str], after: list[str]) -> InputError:
    """The error for a word that is no override: most often the shell has split a value."""
    if before:
        key, _, start = before[0].partition("=")
        pieces = [start, word]
        for later in after:
            if _OVERRIDE.match(later) or re.match(r"--?[a-z]", later):
                break
            pieces.append(later)
        option = OPTIONS.get(key.lstrip("+")) if key.lstrip("+") in command.keys else None
        if mapping_entry(key):
            option = find_option(key, command.keys)[1]
        if option and (option.kind.textual or option.kind.many):
            return InputError(
                f"{word!r} is not of the form key=value. If it is part of {key}, type:\n"
                f"    {quoted_form(key, ' '.join(pieces), option)}"
            )
    if "data.path" in command.keys and os.path.isfile(word):
        return InputError(f"{word!r} is not of the form key=value. Is it data.path={word}?")
    return InputError(
        f"{word!r} is not of the form key=value. See lsbvar {command.name} --help for examples."
    )
