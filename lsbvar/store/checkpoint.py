"""The chains' state at the last commit: plain arrays in one .npz file, never pickled."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lsbvar.errors import InputError
from lsbvar.store.folder import sync_folder, write_atomically


def path_of(folder: Path, sweeps: int) -> Path:
    return folder / f"lsbvar-checkpoint-{sweeps:d}.npz"


def save(folder: Path, sweeps: int, arrays: Mapping[str, Any]) -> int:
    """Returns the file's checksum, by which the store knows its own checkpoint."""
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(path_of(folder, sweeps), content.getbuffer())
    sync_folder(folder)
    return zlib.crc32(content.getbuffer())


def load(folder: Path, sweeps: int, checksum: int) -> dict[str, np.ndarray]:
    path = path_of(folder, sweeps)
    try:
        content = path.read_bytes()
        if zlib.crc32(content) != checksum:
            raise ValueError("it is not the file that the run wrote")
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
            return {name: archive[name] for name in archive.files}
    except FileNotFoundError:
        raise unusable(folder, f"{path.name} is missing") from None
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile) as error:
        raise unusable(folder, f"{path.name} is damaged ({error})") from error


def unusable(folder: Path, reason: str) -> InputError:
    return InputError(
        f"The run in {folder} can't be resumed: {reason}. Its stored draws still open, and its "
        "config.yaml has what is needed to fit it again."
    )
