"""Sort a command's arguments into flags, run folders and overrides."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lsbvar.cli.commands import Command
from lsbvar.cli.config import Settings, compose
from lsbvar.cli.options import find_option
from lsbvar.cli.overrides import MAX_JOBS, Override, parse_override, quoted_form
from lsbvar.errors import InputError, unknown

# Hydra's own spellings, for those who know them.
_FLAG_ALIASES = {
    "-m": "--multirun",
    "-cd": "--config-dir",
    "-cp": "--config-dir",
    "--config-path": "--config-dir",
    "-cn": "--config",
    "--config-name": "--config",
}
_TAKE_A_VALUE = ("--config", "--config-dir")
_OVERRIDE = re.compile(r"\+{0,2}[^\W\d][\w\-]*(\.[^=/]*)?=|~[a-z][\w.]*$")


@dataclass
class Arguments:
    command: Command
    words: list[str]
    runs: list[Path] = field(default_factory=list)
    flags: dict[str, str] = field(default_factory=dict)
    overrides: dict[str, Override] = field(default_factory=dict)

    @property
    def swept(self) -> dict[str, tuple[Any, ...]]:
        return {key: each.values for key, each in self.overrides.items() if each.swept}

    def settings(self, choice: Mapping[str, Any] | None = None) -> Settings:
        """The settings, with `choice` giving one value for each swept key."""
        given = {key: each.values[0] for key, each in self.overrides.items()} | dict(choice or {})
        folder, file = (
            Path(os.path.expanduser(self.flags[flag])) if flag in self.flags else None
            for flag in ("--config-dir", "--config")
        )
        if file is not None and folder is not None:
            # Hydra's way to name a file: --config-dir RUN --config-name config
            inside = (folder / file, folder / f"{file}.yaml")
            file = next((path for path in inside if path.is_file()), file)
        keys, groups = self.command.keys, "--config-dir" in self.command.flags
        return compose(keys, given, groups=groups, config_dir=folder, config_file=file)


def parse_arguments(command: Command, words: list[str]) -> Arguments:
    arguments = Arguments(command, words)
    overrides: list[str] = []
    remaining = iter(words)
    for word in remaining:
        if word.startswith("-"):
            flag, has_value, value = word.partition("=")
            flag = _find_flag(command, flag)
            if flag in _TAKE_A_VALUE and not (value := value if has_value else next(remaining, "")):
                raise InputError(f"{flag} needs a path after it.")
            arguments.flags[flag] = value
            continue
        wants_run = command.runs == "RUN…" or (command.runs and not arguments.runs)
        # The runs of a multirun have names such as model=dp.
        if wants_run and (os.path.isdir(word) or not _OVERRIDE.match(word)):
            arguments.runs.append(Path(os.path.expanduser(word)))
        elif _OVERRIDE.match(word):
            overrides.append(word)
        else:
            raise _stray(command, word, overrides[-1:], list(remaining))
    if command.runs and not arguments.runs:
        example = command.examples.splitlines()[0]
        raise InputError(f"lsbvar {command.name} needs a run folder, as in: {example}")

    multirun = "--multirun" in arguments.flags if "--multirun" in command.flags else None
    for word in overrides:
        override = parse_override(word, command.keys, multirun=multirun)
        # As in Hydra the last one wins, so that a script can let its caller override it.
        arguments.overrides[override.key] = override
    if math.prod(map(len, arguments.swept.values())) > MAX_JOBS:
        raise InputError(f"This multirun has more than {MAX_JOBS:,} jobs. Sweep over fewer values.")
    return arguments


def _find_flag(command: Command, typed: str) -> str:
    flag = _FLAG_ALIASES.get(typed, typed)
    if flag in command.flags:
        return flag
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
        option = find_option(key.lstrip("+"), command.keys)[1]
        if option.kind.textual or option.kind.many:
            return InputError(
                f"{word!r} is not of the form key=value. If it is part of {key}, type:\n"
                f"    {quoted_form(key, ' '.join(pieces), option)}"
            )
    if "data.path" in command.keys and os.path.isfile(word):
        return InputError(f"{word!r} is not of the form key=value. Is it data.path={word}?")
    return InputError(
        f"{word!r} is not of the form key=value. See lsbvar {command.name} --help for examples."
    )
