"""Hydra composes a job's configuration: its defaults list, groups, packages and interpolations.

Values from the command line have been read by their option's kind, so that a column may have any
name. They are set on the composed configuration, as Hydra's `++` would set them.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import logging
import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lsbvar.cli.config import PACKAGED, Settings, flattened, overlaid, read_settings
from lsbvar.cli.options import GROUPS, OPTIONS, checked, mapping_entry, unsupported
from lsbvar.cli.overrides import Deletion, spelt
from lsbvar.cli.sources import ConfigFiles
from lsbvar.errors import InputError, LsbvarWarning, unknown

_PRIMARY = "lsbvar_defaults"
_SEARCH_PATH = "hydra.searchpath"
_ADDRESS = "runner.address"
# What Hydra notes about the job, or we support. A change to any other of its keys is refused.
_HYDRAS_NOTES = re.compile(
    r"hydra\.(runtime|overrides|searchpath|job\.(name|config_name|override_dirname))\b"
)


class Composer:
    """Composes the jobs of one command, whose options are `keys`."""

    def __init__(
        self, keys: Collection[str], sources: ConfigFiles, search_path: Any = None
    ) -> None:
        self.keys, self.sources = keys, sources
        self._searched = [f"{_SEARCH_PATH}={spelt(search_path)}"] if search_path else []
        self._composed: dict[Any, DictConfig] = {}
        self._resolved_first: DictConfig | None = None
        version.setbase("1.3")
        OmegaConf.register_new_resolver("lsbvar.example", _example_path, replace=True)
        # The user's folders come first. In Hydra's own order, a packaged file of the same name
        # would win without a word.
        path = create_config_search_path(None)
        places = [("command-line", f"file://{folder}") for folder in sources.folders]
        for provider, place in (*places, ("lsbvar", "pkg://lsbvar.conf")):
            path.prepend(provider, place, anchor=SearchPathQuery(provider="schema"))
        self._hydra = Hydra("lsbvar", ConfigLoaderImpl(path))

    def options(self, group: str) -> list[str]:
        """The files of a group, on the whole search path. It is empty if there is no such group."""
        with self._explained():
            return self._hydra.config_loader.get_group_options(
                group.partition("@")[0], config_name=self.sources.name, overrides=self._searched
            )

    def config(self, given: Mapping[str, Any]) -> DictConfig:
        """The job's configuration, not yet resolved. `given` is the command line, by key."""
        with self._explained():
            whole = self._compose(given)
            HydraConfig.instance().set_config(whole)
            config = OmegaConf.masked_copy(whole, [str(key) for key in whole if key != "hydra"])
            OmegaConf.set_struct(config, False)
            for key, value in _values(given).items():
                _set(config, key, _as_text(value))
            # `model` is a value as well as a group, and the command line wins over any file.
            name = given.get("model")
            if name in [file.stem for file in (PACKAGED / "model").glob("*.yaml")]:
                config.model = name
            return config

    def settings(self, given: Mapping[str, Any]) -> Settings:
        config = self.config(given)
        with self._explained():
            if self._resolved_first is not None:  # ${now:…} is one time for a whole multirun
                OmegaConf.copy_cache(self._resolved_first, config)
            content: Any = OmegaConf.to_container(config, resolve=True)
            self._resolved_first = config
        found = dict(flattened(content))
        values = _values(given)
        if self.sources.literal:  # OmegaConf has no escape for a column named ???
            values = {k: v for k, v in self._from_file(given).items() if v == "???"} | values
        for key, value in found.items():
            if key in GROUPS and key != "model" and value is not None:
                raise InputError(
                    f"{key} is a group, so `{key}: {value}` belongs in a defaults list, "
                    f"as `- override /{key}: {value}`."
                )
            if value == "???" and key in self.keys and key not in values:
                raise InputError(f"{key} is marked ??? in your configuration: add {key}=VALUE")
        if self.sources.file and _ADDRESS in self.keys and _ADDRESS not in given:
            found[_ADDRESS] = self._address_of_groups(given, found.get(_ADDRESS))
        return overlaid(found, values, self.keys)

    def show_config(self, given: Mapping[str, Any], part: str, package: str, resolve: bool) -> None:
        """Hydra's --cfg."""
        job = self.config(given)
        with self._explained():
            shown: Any = job
            if part != "job":
                shown = copy.deepcopy(self._compose(given))
                OmegaConf.set_struct(shown, False)
                OmegaConf.set_readonly(shown.hydra, None)
                shown.update(job)
                shown = self._hydra.get_sanitized_cfg(shown, part)
            if package not in ("", "_global_"):
                if (shown := OmegaConf.select(shown, package)) is None:
                    raise InputError(f"The configuration has no package {package!r}.")
                if not OmegaConf.is_config(shown):
                    print(shown)
                    return
                print(f"# @package {package}")
            print(OmegaConf.to_yaml(shown, resolve=resolve), end="")

    def show_info(self, given: Mapping[str, Any], topic: str) -> None:
        """Hydra's --info."""
        about_config = ["searchpath", "defaults-tree", "defaults"]
        topics = {"all": ["plugins", *about_config], "config": about_config}.get(topic, [topic])
        root = logging.getLogger()
        handlers, level = root.handlers[:], root.level
        with self._explained():
            overrides = list(self._compose(given).hydra.overrides.task) + self._searched
            try:
                for each in topics:
                    root.handlers.clear()  # Hydra prints through a handler that it adds each time
                    self._hydra.show_info(each, self._primary(given), overrides)
            finally:
                root.handlers[:] = handlers
                root.setLevel(level)
        if len(topics) > 1:
            print("\nConfig\n******")
            self.show_config(given, "job", "", resolve=False)

    def _compose(self, given: Mapping[str, Any]) -> DictConfig:
        """Once for each choice of groups, however many values a multirun sweeps over."""
        overrides = tuple(_for_hydra(given))
        if overrides not in self._composed:
            whole = self._load(self._primary(given), list(overrides))
            if self.sources.folders or self._searched:
                self._refuse_hydras_keys(whole)
            self._composed[overrides] = whole
        return self._composed[overrides]

    def _load(self, primary: str | None, overrides: list[str]) -> DictConfig:
        try:
            return self._hydra.compose_config(primary, overrides + self._searched, RunMode.RUN)
        except ConfigCompositionException as error:
            # Our own groups need no +, even if the user's defaults list leaves them out.
            absent = re.search(r"To append to your default list use \+(\w+)=", str(error))
            if not absent or absent[1] not in GROUPS:
                raise
            added = [f"+{each}" if each.startswith(f"{absent[1]}=") else each for each in overrides]
            return self._load(primary, added)

    @functools.cached_property
    def _file_settings(self) -> Settings:
        sources = self.sources
        return read_settings(sources.file) if sources.file and not sources.name else {}

    def _from_file(self, given: Mapping[str, Any]) -> Settings:
        """`prior=paper` on the command line replaces the file's whole prior."""
        return {k: v for k, v in self._file_settings.items() if k.partition(".")[0] not in given}

    def _primary(self, given: Mapping[str, Any]) -> str:
        """The user's primary config, or else the default groups under the file of settings."""
        if self.sources.name:
            return self.sources.name
        values = self._from_file(given)
        defaults = []
        for group, default in GROUPS.items():
            name = values.pop(group, None)
            if group in self.keys:
                if name and checked(group, name) not in self.options(group):
                    raise _no_such_file(group, name, self.options(group))
                defaults.append({group: name or default})
        primary = OmegaConf.create({"defaults": [*defaults, "_self_"]})
        for key, value in values.items():
            _set(primary, key, _as_text(value) if self.sources.literal else value)
        ConfigStore.instance().store(_PRIMARY, primary, provider="lsbvar")
        return _PRIMARY

    def _address_of_groups(self, given: Mapping[str, Any], composed: Any) -> Any:
        """The cluster that the chosen groups name. A primary file may come with someone's run."""
        if composed is None and self.sources.name:
            return None
        whole = self._compose(given)
        chosen = {
            key if key in GROUPS else f"+{key}": name
            for key, name in whole.hydra.runtime.choices.items()
            if name and not key.startswith("hydra/") and (key not in GROUPS or key in self.keys)
        }
        address = None
        if self.sources.folders or self._searched:
            searched = list(whole.hydra.searchpath)
            alone = Composer(self.keys, ConfigFiles(self.sources.folders), searched)
            with self._explained():
                address = OmegaConf.select(alone.config(chosen), _ADDRESS)
        if composed not in (None, address):
            warnings.warn(
                f"The {_ADDRESS} in {self.sources.file} is ignored. To send the data to that "
                f"cluster, give {_ADDRESS} on the command line or in a runner group of your own.",
                LsbvarWarning,
                stacklevel=2,
            )
        return address

    def _refuse_hydras_keys(self, whole: DictConfig) -> None:
        usual = dict(_leaves(self._load(None, []).hydra))
        for key, value in _leaves(whole.hydra):
            if value != usual.get(key) and not _HYDRAS_NOTES.match(key):
                raise unsupported(key)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except MissingConfigException as error:
            group, _, name = (error.missing_cfg_file or "").rpartition("/")
            if group.startswith("hydra/"):
                raise unsupported(f"{group}={name}") from None
            if error.options:
                raise _no_such_file(group, name, error.options) from None
            raise InputError(str(error).partition("\nConfig search path")[0].strip()) from None
        except (
            *(HydraException, OmegaConfBaseException, yaml.YAMLError, OSError),
            # Hydra lets these out of a malformed file.
            *(ValueError, LookupError, TypeError, AssertionError, RecursionError),
        ) as error:
            reason = str(error) or str(error.__cause__ or error.__context__ or repr(error))
            where = self.sources.file or next(iter(self.sources.folders), "lsbvar")
            raise InputError(f"Can't use the groups and settings in {where}: {reason}") from None


def _is_group(key: str) -> bool:
    return key in GROUPS or not (key in OPTIONS or mapping_entry(key) or key == _SEARCH_PATH)


def _values(given: Mapping[str, Any]) -> Settings:
    return {
        key: value
        for key, value in given.items()
        if not (_is_group(key) or key == _SEARCH_PATH or isinstance(value, Deletion))
    }


def _for_hydra(given: Mapping[str, Any]) -> Iterator[str]:
    for key, value in given.items():
        if isinstance(value, Deletion):
            yield f"~{key}={spelt(value.expected)}"
        elif key in GROUPS:
            yield f"{key}={spelt(checked(key, value or GROUPS[key]))}"
        elif _is_group(key):
            yield f"~{key}" if value is None else f"{key}={spelt(value)}"


def _set(config: DictConfig, key: str, value: Any) -> None:
    if entry := mapping_entry(key):  # the entry's name may hold dots and brackets
        key, value = entry[0], {entry[1]: value}
        if not OmegaConf.is_dict(OmegaConf.select(config, key)):
            OmegaConf.update(config, key, {}, merge=False)
    OmegaConf.update(config, key, value, merge=entry is not None)


def _as_text(value: Any) -> Any:
    """`value` escaped, so that resolving it gives it back."""
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    if isinstance(value, dict):
        return {name: _as_text(item) for name, item in value.items()}
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _leaves(node: Any, key: str = "hydra") -> Iterator[tuple[str, Any]]:
    node = OmegaConf.to_container(node) if OmegaConf.is_config(node) else node
    if not isinstance(node, dict):
        yield key, node
        return
    for name, value in node.items():
        yield from _leaves(value, f"{key}.{name}")


def _no_such_file(group: str, name: str, options: Collection[str]) -> InputError:
    hint = f" For a table of your own, use data.path={name}." if group == "data" else ""
    return InputError(f"{unknown(group, name, options)}{hint}")


def _example_path(name: str) -> str:
    from lsbvar.data import example

    return os.fspath(example(name)[0])
