"""Settings: Hydra's groups, under a settings file, under the overrides of the command line."""

from __future__ import annotations

import functools
import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from lsbvar.cli.options import GROUPS, OPTIONS, canonical, checked, find_option, mapping_entry
from lsbvar.errors import InputError, unknown

Settings = dict[str, Any]
"""Values by dotted key. A key that is absent keeps its default from the Python interface."""

PACKAGED = Path(__file__).parent.parent / "conf"


def compose(
    keys: Collection[str],
    given: Mapping[str, Any],
    *,
    groups: bool = True,
    config_dir: Path | None = None,
    config_file: Path | None = None,
) -> Settings:
    """The settings of one job of a command whose options are `keys`.

    A command that works on a stored run has no `groups`: its defaults are the run's.
    """
    from_file = read_settings(config_file) if config_file else {}
    # A run's config.yaml may come from anyone, and must not decide where data are sent.
    from_file.pop("runner.address", None)
    # `prior=paper` on the command line replaces the file's whole prior, as it would in Hydra.
    from_file = {key: value for key, value in from_file.items() if _group(key) not in given}
    layers = {**from_file, **given}
    choices = {key: layers.pop(key) for key in GROUPS if key in layers}
    settings: Settings = {}
    chosen = {key: checked(key, name) for key, name in choices.items() if name and key in keys}
    if groups:
        names = tuple((key, chosen.get(key, GROUPS[key])) for key in GROUPS if key in keys)
        settings.update(_compose_groups(names, config_dir))
    elif "runner" in chosen:
        settings["runner.name"] = chosen["runner"]
    for key, value in layers.items():
        if entry := mapping_entry(key):
            parent, name = entry
            entries = settings.get(parent)
            settings[parent] = (entries if isinstance(entries, dict) else {}) | {name: value}
        else:
            settings[key] = value
    return valid_settings({key: value for key, value in settings.items() if key in keys})


def valid_settings(settings: Settings) -> Settings:
    return {key: checked(key, value) for key, value in settings.items() if value is not None}


def section(settings: Settings, name: str) -> dict[str, Any]:
    """The keyword arguments under `name.`."""
    prefix = f"{name}."
    return {key.removeprefix(prefix): v for key, v in settings.items() if key.startswith(prefix)}


def pick(settings: Settings, *keys: str) -> dict[str, Any]:
    """Those of `keys` that are set, as keyword arguments."""
    return {key.rpartition(".")[2]: settings[key] for key in keys if key in settings}


def read_settings(path: Path) -> Settings:
    """A run's config.yaml, or a file like it.

    It is read as plain YAML, not by OmegaConf: a run may come from anyone, and `${…}` in one of
    its column names must stay text.
    """
    if path.is_dir():
        path = path / "config.yaml"
    try:
        content = yaml.safe_load(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"Can't read the settings in {path}: {error.strerror}.") from None
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} should hold settings, such as `model: dp`, one to a line.")
    try:
        return dict(_flatten(content))
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def _group(key: str) -> str:
    return key.partition(".")[0]


def _flatten(content: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        key = canonical(f"{prefix}{name}")
        whole = key in OPTIONS and OPTIONS[key].kind.entry
        if isinstance(value, dict) and not whole:
            yield from _flatten(value, f"{key}.")
        else:
            yield find_option(key, OPTIONS)[0], value


def _example(name: str) -> dict[str, Any]:
    from lsbvar.data import example

    path, options = example(name)
    return {"path": os.fspath(path), **options}


@functools.cache
def _compose_groups(choices: tuple[tuple[str, str], ...], config_dir: Path | None) -> Settings:
    import hydra
    from hydra.errors import HydraException
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    if config_dir is not None and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder.")
    # The user's folder is searched first. In Hydra's own order, a packaged file of the same
    # name would win without a word.
    folders = [folder for folder in (config_dir, PACKAGED) if folder is not None]
    for group, name in choices:
        names = sorted({f.stem for folder in folders for f in (folder / group).glob("*.yaml")})
        if name not in names:
            hint = f" For a table of your own, use data.path={name}." if group == "data" else ""
            raise InputError(f"{unknown(group, name, names)}{hint}")
    OmegaConf.register_new_resolver("lsbvar.example", _example, replace=True)
    overrides = [f"+{group}='{name}'" for group, name in choices]
    if config_dir is not None:
        overrides.append("hydra.searchpath=[pkg://lsbvar.conf]")
    try:
        with hydra.initialize_config_dir(str(folders[0].resolve()), version_base="1.3"):
            composed = hydra.compose(overrides=overrides)
        content: Any = OmegaConf.to_container(composed, resolve=True)
        return dict(_flatten(content))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        reason = str(error) or str(error.__cause__ or error.__context__)
        raise InputError(f"Can't use the groups in {folders[0]}: {reason}") from None
