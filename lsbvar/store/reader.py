"""Opening a store, after checking that it is ours, of a format that we know, and whole."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import xarray as xr
from numcodecs import CRC32C
from zarr.storage import LocalStore

from lsbvar.data.panel import Panel
from lsbvar.errors import InputError
from lsbvar.model.specification import stored_specification
from lsbvar.store import layout
from lsbvar.store.files import MemoryFiles
from lsbvar.store.folder import ROOT, STORE
from lsbvar.store.layout import Node

# Zarr finds a codec by its name among all installed plug-ins, so a stored run gets no free choice.
CODECS = {"bytes", "vlen-utf8", "blosc", "zstd", "gzip", "crc32c"}
ATTRS = {
    "model": str,
    "components": int,
    "sweep": str,
    "seed": int,
    "chains": int,
    "warmup": int,
    "thin": int,
    "sweeps": int,
    "seconds": int | float,
    "complete": bool,
    "thinnings": int,
    "max_sweeps": int,
    "adaptive": bool,
    "versions": dict,
    "config": str,
}
# What every structure has. The specification names the rest.
ARRAYS = ["posterior/allocation", "posterior/n_clusters", layout.LOG_LIKELIHOOD]
ARRAYS += ["observed_data/y", "imputed/mean", "imputed/sd"]


class _Unchanged(LocalStore):
    """A store that is read lazily, and refuses to go on once its draws are no longer the same.

    Appending leaves what we opened as it was. Thinning, a longer warm-up, overwriting and moving do
    not, and Zarr would answer with zeros, or with other draws.
    """

    def __init__(self, root: Path, *, read_only: bool = True) -> None:
        super().__init__(root, read_only=read_only)
        self._seen: tuple[object, object] = (None, None)
        self._opened = self._edition()

    async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
        return self._checked(key, await super().get(key, *args, **kwargs))

    def get_sync(self, key: str, **kwargs: Any) -> Any:
        """What Zarr's fused pipeline calls in place of `get`."""
        return self._checked(key, super().get_sync(key, **kwargs))  # type: ignore[misc]

    def _checked(self, key: str, content: Any) -> Any:
        if self._edition() != self._opened or (content is None and not key.endswith(ROOT)):
            raise InputError(
                f"The run in {self.root.parent} has been thinned, replaced or moved since it was "
                "opened. Open it again with lsbvar.load."
            )
        return content

    def _edition(self) -> object:
        try:
            created = (self.root / "observed_data" / ROOT).stat().st_mtime_ns  # written once
            status = (self.root / ROOT).stat()
            stamp, kept = self._seen
            if stamp != (now := (status.st_mtime_ns, status.st_ino, status.st_size)):
                attrs = json.loads((self.root / ROOT).read_bytes())["attributes"]
                kept = attrs["warmup"], attrs["thin"]
                self._seen = (now, kept)
        except OSError:
            return None
        return created, kept


def open_tree(store: Path | MemoryFiles) -> xr.DataTree:
    """The tree, lazily and unchecked."""
    return xr.open_datatree(
        _Unchanged(store) if isinstance(store, Path) else store,  # type: ignore[arg-type]
        engine="zarr",
        zarr_format=3,
        consolidated=True,
        cache=False,
    )


def open_run(folder: Path) -> tuple[xr.DataTree, Node]:
    """The tree of a run that has been checked from end to end, and its root metadata."""
    for _ in range(3):
        root = read_root(folder)
        try:
            _check_nodes(root)
            _check_chunks(folder / STORE, root)
            tree = open_tree(folder / STORE)
            _check_parameters(tree)
            return tree, root
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
            reason = (
                str(error) if isinstance(error, _Fault) else f"its metadata are broken ({error!r})"
            )
            if read_root(folder) == root:  # else a live run was thinned while we read
                break
    raise damaged(folder, reason)


def read_root(folder: Path) -> Node:
    try:
        root = json.loads((folder / STORE / ROOT).read_bytes())
        version = root["attributes"].get("lsbvar_format")
    except PermissionError as error:
        raise InputError(f"Can't read the run in {folder}: permission denied.") from error
    except FileNotFoundError:
        raise damaged(folder, f"{STORE}/{ROOT} is missing") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(folder, f"{STORE}/{ROOT} can't be read ({error})") from error
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{folder / STORE} is not a run of lsbvar: it has no valid lsbvar_format.")
    if version > layout.FORMAT:
        raise InputError(
            f"The run in {folder} has format {version}, which is newer than the format "
            f"{layout.FORMAT} that this lsbvar reads. Upgrade lsbvar to open it."
        )
    return root


def damaged(folder: Path, reason: str) -> InputError:
    return InputError(
        f"The run in {folder} is damaged: {reason}. Restore it from a copy, or fit it again."
    )


class _Fault(ValueError):
    """What is wrong with a store, as a clause."""


def _check_nodes(root: Node) -> None:
    attrs, nodes = root["attributes"], root["consolidated_metadata"]["metadata"]
    for name, kind in ATTRS.items():
        if not isinstance(attrs.get(name), kind):  # type: ignore[arg-type]
            raise _Fault(f"its attribute {name!r} is missing or invalid")
    for path in ARRAYS:
        if path not in nodes:
            raise _Fault(f"it has no {path}")
    draws = max(0, (attrs["sweeps"] - attrs["warmup"]) // max(attrs["thin"], 1))
    for path, node in nodes.items():
        if {"", ".", ".."} & set(path.replace("\\", "/").split("/")) or node["zarr_format"] != 3:
            raise _Fault(f"{path!r} is not a Zarr 3 node inside the store")
        if (node.get("consolidated_metadata") or {}).get("metadata"):
            raise _Fault(f"{path} has metadata of its own, nested in the root's")
        foreign = {codec["name"] for codec in node.get("codecs", ())} - CODECS
        if foreign:
            raise _Fault(f"{path} asks for the codec {min(foreign)!r}, which lsbvar never uses")
        if layout.has_draws(node) and node["shape"][:2] != [attrs["chains"], draws]:
            raise _Fault(
                f"{path} has {node['shape'][0]} chains of {node['shape'][1]} draws, "
                f"and should have {attrs['chains']} of {draws}"
            )


def _check_parameters(tree: xr.DataTree) -> None:
    try:
        panel = Panel.from_tree(tree)
        specification = stored_specification(tree, panel)
    except InputError as error:
        raise _Fault(f"its data or specification can't be read ({error.__cause__})") from error
    sizes = {dim: len(labels) for dim, labels in specification.coords(panel).items()}
    for name, dims, *_ in specification.parameters:
        stored = tree["posterior"].data_vars.get(name)
        if stored is None and all(sizes[dim] for dim in dims):
            raise _Fault(f"it has no posterior/{name}")
        if stored is not None and stored.shape[2:] != tuple(sizes[dim] for dim in dims):
            raise _Fault(f"posterior/{name} has the wrong shape for its data")


def _check_chunks(store: Path, root: Node) -> None:
    """Zarr would read a lost chunk as zeros, and notice a corrupt one only when it is used."""
    for path, node in root["consolidated_metadata"]["metadata"].items():
        if node["node_type"] != "array":
            continue
        for key in layout.chunk_keys(path, node):
            try:
                content = (store / key).read_bytes()
                if node["codecs"][-1]["name"] == "crc32c":
                    CRC32C(location="end").decode(content)
            except OSError as error:
                missing = isinstance(error, FileNotFoundError)
                state = "is missing" if missing else f"can't be read ({error.strerror})"
                raise _Fault(f"{STORE}/{key} {state}") from error
            except (RuntimeError, ValueError) as error:
                raise _Fault(f"{STORE}/{key} fails its checksum") from error
