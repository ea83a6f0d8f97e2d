"""Where Hydra looks for configs, which file is its primary one, and how far that is trusted."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lsbvar.cli.config import read_yaml
from lsbvar.errors import InputError
from lsbvar.store.folder import CONFIG, is_run
from lsbvar.terminal import shell_word

# A file that has all of these was written by a fit, wherever it has been copied to.
_RECORDED = {"model", "seed", "data", "prior", "sampler", "runner"}


class ConfigFiles(NamedTuple):
    #: Searched in this order, before the packaged groups.
    folders: tuple[Path, ...] = ()
    file: Path | None = None
    #: Hydra's name for `file`, if it has a defaults list. Any other file lies over the defaults.
    name: str | None = None
    #: The file may come from anyone, so `${…}` in it is text.
    literal: bool = False


def find_sources(flags: Mapping[str, str]) -> ConfigFiles:
    folders = []
    for flag in ("--config-path", "--config-dir"):
        if flag in flags:
            folders.append(Path(os.path.abspath(os.path.expanduser(flags[flag]))))
            if not folders[-1].is_dir():
                raise InputError(f"{flag} {flags[flag]} is not a folder.")
    file = _primary_file(flags, folders)
    # Groups that came with a run could name a cluster, and so decide where the data go.
    own = tuple(folder for folder in folders if not is_run(folder))
    if file is None:
        return ConfigFiles(own)

    content = read_yaml(file)
    for_hydra = next((key for key in ("defaults", "hydra") if key in content), None)
    if for_hydra is None:
        literal = "--config" in flags or is_run(file.parent) or content.keys() >= _RECORDED
        return ConfigFiles(own, file, literal=literal)
    if is_run(file.parent):
        raise InputError(f"{file} has `{for_hydra}:`, which a run's settings never have.")
    if "--config" in flags:
        raise InputError(
            f"--config reads plain settings, and {file} has `{for_hydra}:`. If the file is your "
            f"own, let Hydra compose it with: --config-name {shell_word(str(file))}"
        )
    _refuse_imports(file, content.get("hydra"))
    file = Path(os.path.abspath(file))
    home = next((folder for folder in own if file.is_relative_to(folder)), file.parent)
    return ConfigFiles(tuple(dict.fromkeys((home, *own))), file, file.relative_to(home).as_posix())


def _primary_file(flags: Mapping[str, str], folders: list[Path]) -> Path | None:
    named = [value for flag, value in flags.items() if flag in ("--config", "--config-name")]
    if not named:
        usual = folders[0] / CONFIG if "--config-path" in flags else None
        return usual if usual and usual.is_file() else None
    name = os.path.expanduser(named[-1])
    places = [folder / f"{name}{end}" for folder in (*folders, Path()) for end in ("", ".yaml")]
    for place in (*places, Path(name, CONFIG)):
        if os.path.isfile(place):
            return place
    where = f", here or in {' or '.join(map(str, folders))}" if folders else ""
    raise InputError(f"Can't find the settings {name}{where}.")


def _refuse_imports(file: Path, hydra: Any) -> None:
    """Hydra imports each package on its search path, and a file must not run code."""
    entries = (hydra.get("searchpath") or []) if isinstance(hydra, dict) else [hydra or "file://"]
    for entry in entries if isinstance(entries, list) else [entries]:
        if entry != "pkg://lsbvar.conf" and not str(entry).startswith("file://"):
            raise InputError(
                f"In {file}: hydra.searchpath supports only file://FOLDER, not {entry!r}."
            )
