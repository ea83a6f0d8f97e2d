"""Appending draws so that a run is sound whenever its writer dies.

Readers take every shape and attribute from the root's zarr.json, which holds consolidated
metadata. Chunks and the checkpoint are written first, where no reader looks yet. Replacing that
one file then commits them all.
"""

from __future__ import annotations

import copy
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import StorePath

from lsbvar import paths
from lsbvar.store import checkpoint, layout, replacement
from lsbvar.store.files import DiskFiles, Files, MemoryFiles
from lsbvar.store.folder import PARTIAL, ROOT, STORE, checkpoints, replaced_by, sync_folder
from lsbvar.store.layout import Node


class Writer:
    """The one writer of a run. Nothing that it writes is seen before `commit`."""

    def __init__(self, files: Files, root: Node, folder: Path | None) -> None:
        self.files = files
        self.folder = folder
        self.provisional = False  # whether the draws so far may yet join the warm-up
        self.attrs: dict[str, Any] = dict(root["attributes"])
        self.nodes: dict[str, Node] = copy.deepcopy(root["consolidated_metadata"]["metadata"])
        self._variables = [path for path, node in self.nodes.items() if layout.has_draws(node)]
        self._groups = [group for group in layout.DRAW_GROUPS if group in self.nodes]
        self._changed: set[str] = set()
        self._superseded: list[str] = []

    @classmethod
    def create(cls, empty: MemoryFiles, attrs: Mapping[str, Any], folder: Path | None) -> Writer:
        """Begin a run from `layout.empty_store`. On disk it appears whole, by a rename."""
        root = layout.root_node({"lsbvar_format": 1, **attrs}, layout.nodes_of(empty))
        empty.put(ROOT, _encode(root))
        if folder is None:
            return cls(empty, root, None)
        draft = DiskFiles(folder / (STORE + PARTIAL))
        draft.put_all({key: content.to_bytes() for key, content in empty.contents.items()})
        draft.settle()
        paths.replace(draft.root, folder / STORE)
        sync_folder(folder)
        return cls(DiskFiles(folder / STORE), root, folder)

    @classmethod
    def reopen(cls, folder: Path, root: Node) -> Writer:
        """Carry on from the last commit, and clear away what a dead writer left beyond it."""
        files = DiskFiles(folder / STORE)
        for link in files.root.rglob("*"):
            if link.is_symlink() and link.is_dir():
                raise checkpoint.unusable(folder, f"{link} is a link, and may lead out of the run")
        writer = cls(files, root, folder)
        files.remove_partial()
        for path in [*writer._variables, *(f"{group}/draw" for group in writer._groups)]:
            own = {f"{path}/{ROOT}", *layout.chunk_keys(path, writer.nodes[path])}
            writer._superseded += [key for key in files.names(path) if key not in own]
            writer._changed.add(path)
        writer._tidy()
        return writer

    @property
    def draws(self) -> int:
        return self.nodes[layout.LOG_LIKELIHOOD]["shape"][1]

    def append(self, block: Mapping[str, np.ndarray]) -> None:
        """Add draws to every chain. The arrays are (chain, draw, …), under the sampler's names."""
        start = self.draws
        stop = start + block["log_likelihood"].shape[1]
        if stop == start:
            return
        self._resize(stop)
        by_path = {layout.path_of(name): values for name, values in block.items()}
        for path in self._variables:
            self._array(path)[:, start:stop] = by_path[path]
        for group in self._groups:
            self._array(f"{group}/draw")[:] = np.arange(stop)

    def thin(self, kept: range) -> None:
        """Keep only these draws of every chain.

        Zarr can name a chunk c/0/1 or c.0.1. The thinned chunks take whichever spelling is not in
        use, so the old ones stay whole until the commit switches to the new.
        """
        old = {path: self._array(path) for path in self._variables}
        for path in self._variables:
            self._superseded += layout.chunk_keys(path, self.nodes[path])
            naming = self.nodes[path]["chunk_key_encoding"]["configuration"]
            naming["separator"] = "." if naming["separator"] == "/" else "/"
        self._resize(len(kept))
        for path, source in old.items():
            target = self._array(path)
            chains, draws = target.chunks[:2]
            for j in range(0, target.shape[0], chains):
                for s in range(0, len(kept), draws):
                    part = kept[s : s + draws]
                    values = source[j : j + chains, part.start : part[-1] + 1 : part.step]
                    target[j : j + chains, s : s + len(part)] = values

    def set_imputed(self, cells: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> None:
        """Replace the moments of the imputed responses. `cells` is (subject, visit, response)."""
        if len(cells):
            for name, values in (("mean", mean), ("sd", sd)):
                array = self._array(f"imputed/{name}")
                whole = np.full(array.shape, np.nan)
                whole[tuple(cells.T)] = values
                array[...] = whole

    def commit(self, state: Mapping[str, np.ndarray] | None = None, **attrs: Any) -> None:
        """Publish what was written, with new root attributes and the chains' `state` at them."""
        self.attrs.update(attrs)
        if self.folder is not None and state is not None:
            self.attrs["checkpoint_crc32"] = checkpoint.save(
                self.folder, self.attrs["sweeps"], state
            )
        self.files.settle()
        self.files.put(ROOT, _encode(layout.root_node(self.attrs, self.nodes)))
        self.files.settle()
        self._tidy()
        self.take_over()

    def take_over(self) -> None:
        """If this run is to replace another, do that as soon as it has committed draws."""
        lasting = self.draws and not self.provisional
        if lasting and self.folder is not None and (outer := replaced_by(self.folder)):
            replacement.take_over(outer)
            self.files, self.folder = DiskFiles(outer / STORE), outer

    def _tidy(self) -> None:
        # For readers that ignore consolidated metadata: they lag a commit, and never lead it.
        self.files.put_all({f"{path}/{ROOT}": _encode(self.nodes[path]) for path in self._changed})
        for key in self._superseded:
            self.files.remove(key)
        self._changed.clear()
        self._superseded.clear()
        if self.folder is not None:
            for file in checkpoints(self.folder):
                if file != checkpoint.path_of(self.folder, self.attrs["sweeps"]):
                    paths.remove(file)

    def _resize(self, draws: int) -> None:
        for path in self._variables:
            self.nodes[path]["shape"][1] = draws
            self._changed.add(path)
        for group in self._groups:
            self.nodes[f"{group}/draw"]["shape"] = [draws]
            self._changed.add(f"{group}/draw")

    def _array(self, path: str) -> zarr.Array:
        """The array as it will be after the commit. Opening it so writes no metadata."""
        metadata: Any = copy.deepcopy(self.nodes[path])
        return zarr.Array(
            zarr.AsyncArray(
                metadata,
                StorePath(self.files, path),
                config={"write_empty_chunks": True},
            )
        )


def _encode(node: Node) -> bytes:
    return json.dumps(node, separators=(",", ":")).encode()
