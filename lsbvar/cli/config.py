"""Settings by dotted key, and the plain YAML files that hold them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from lsbvar.cli.options import OPTIONS, Kind, canonical, checked, find_option, mapping_entry
from lsbvar.errors import InputError

Settings = dict[str, Any]
"""Values by dotted key. A key that is absent keeps its default from the Python interface."""

PACKAGED = Path(__file__).parent.parent / "conf"

DEEPEST = 8
_MOST_VALUES = 200_000
_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


def valid_settings(settings: Settings) -> Settings:
    return {key: checked(key, value) for key, value in settings.items() if value is not None}


def overlaid(below: Settings, above: Mapping[str, Any], keys: Collection[str]) -> Settings:
    """The valid settings among `keys`. An entry such as `derived.bmi` joins its mapping."""
    settings: Settings = {}
    for key, value in (*below.items(), *above.items()):
        if entry := mapping_entry(key):
            parent, name = entry
            entries = settings.get(parent)
            entries = (entries if isinstance(entries, dict) else {}) | {name: value}
            settings[parent] = {name: v for name, v in entries.items() if v is not None}
        else:
            settings[key] = value
    return valid_settings({key: value for key, value in settings.items() if key in keys})


def section(settings: Settings, name: str) -> dict[str, Any]:
    """The keyword arguments under `name.`."""
    prefix = f"{name}."
    return {key.removeprefix(prefix): v for key, v in settings.items() if key.startswith(prefix)}


def pick(settings: Settings, *keys: str) -> dict[str, Any]:
    """Those of `keys` that are set, as keyword arguments."""
    return {key.rpartition(".")[2]: settings[key] for key in keys if key in settings}


def read_yaml(path: Path) -> dict[Any, Any]:
    """A file of settings, as plain data of bounded size: it may come from anyone."""
    try:
        content = yaml.safe_load(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"Can't read the settings in {path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} should hold settings, such as `model: dp`, one to a line.")
    # A few lines of aliases can stand for millions of values, or for themselves.
    level: list[Any] = [content]
    for _ in range(DEEPEST + 1):
        nested = [item for item in level if isinstance(item, dict | list)]
        if sum(map(len, nested)) > _MOST_VALUES:
            raise InputError(f"{path} holds more than {_MOST_VALUES:,} values.")
        level = [v for item in nested for v in (item.values() if isinstance(item, dict) else item)]
    if level:
        raise InputError(f"{path} is nested more than {DEEPEST} deep.")
    return content


def read_settings(path: Path) -> Settings:
    """A run's config.yaml, or a file like it."""
    if path.is_dir():
        path = path / "config.yaml"
    content = read_yaml(path)
    try:
        return {key: _with_exponents(key, value) for key, value in flattened(content)}
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def flattened(content: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        key = canonical(f"{prefix}{name}")
        whole = key in OPTIONS and OPTIONS[key].kind.entry
        if isinstance(value, dict) and not whole:
            yield from flattened(value, f"{key}.")
        else:
            yield find_option(key, OPTIONS)[0], value


def _with_exponents(key: str, value: Any) -> Any:
    """PyYAML takes 1e-3 for text, which is right only where the option takes a name."""
    kind = find_option(key, OPTIONS)[1].kind
    if kind.textual or kind is Kind.SCALAR:
        return value
    if isinstance(value, list):
        return [_with_exponents(key, item) for item in value]
    if isinstance(value, dict):
        return {name: _with_exponents(key, item) for name, item in value.items()}
    return float(value) if isinstance(value, str) and _EXPONENT.fullmatch(value) else value
