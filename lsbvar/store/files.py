"""Where a store's bytes go: a folder in which every write is atomic and durable, or memory."""

from __future__ import annotations

import asyncio
import contextlib
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from zarr.abc.buffer import Buffer
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore, MemoryStore

from lsbvar import paths
from lsbvar.store.folder import PARTIAL, sync_folder, write_atomically

DISK_THREADS = 8  # the time goes in waiting for the disk


class DiskFiles(LocalStore):
    """A Zarr store whose files are whole or absent, even after a power cut."""

    def __init__(self, root: Path | str, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self._changed: set[Path] = set()

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.put, key, value.to_bytes())

    def set_sync(self, key: str, value: Buffer) -> None:
        """What Zarr's fused pipeline calls in place of `set`."""
        self.put(key, value.to_bytes())

    def put(self, key: str, content: bytes) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
        self._changed.update(self.root / parent for parent in Path(key).parents)

    def put_all(self, contents: Mapping[str, bytes]) -> None:
        with ThreadPoolExecutor(DISK_THREADS) as threads:
            list(threads.map(self.put, contents, contents.values()))

    def settle(self) -> None:
        """Make the names of the files written so far as durable as their contents."""
        changed, self._changed = self._changed, set()
        with ThreadPoolExecutor(DISK_THREADS) as threads:
            list(threads.map(sync_folder, changed))

    def names(self, prefix: str = "") -> list[str]:
        found = (path for path in (self.root / prefix).rglob("*") if path.is_file())
        return [path.relative_to(self.root).as_posix() for path in found]

    def remove(self, key: str) -> None:
        path = self.root / key
        paths.remove(path)
        with contextlib.suppress(OSError):  # the folder still holds something
            os.removedirs(path.parent)

    def remove_partial(self) -> None:
        for key in self.names():
            if key.endswith(PARTIAL):
                self.remove(key)


class MemoryFiles(MemoryStore):
    """The same calls for a run that has no folder."""

    def __init__(self, store_dict: dict | None = None, *, read_only: bool = False) -> None:
        self.contents: dict[str, Buffer] = {} if store_dict is None else store_dict
        super().__init__(self.contents, read_only=read_only)

    def put(self, key: str, content: bytes) -> None:
        self.contents[key] = default_buffer_prototype().buffer.from_bytes(content)

    def put_all(self, contents: Mapping[str, bytes]) -> None:
        for key, content in contents.items():
            self.put(key, content)

    def settle(self) -> None:
        """Nothing outlives the process."""

    def names(self, prefix: str = "") -> list[str]:
        return [key for key in self.contents if key.startswith(prefix)]

    def remove(self, key: str) -> None:
        del self.contents[key]


Files = DiskFiles | MemoryFiles
