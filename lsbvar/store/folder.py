"""A run's folder: which files are the run's, who may write them, and how they are replaced."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import re
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock

from lsbvar.errors import InputError

STORE = "fit.zarr"
CONFIG = "config.yaml"
CLUSTERS = "clusters.csv"
REPORT = "report.html"
LOCK = ".lsbvar.lock"
PARTIAL = ".partial"
ROOT = "zarr.json"
CHECKPOINT = re.compile(r"lsbvar-checkpoint-\d+\.npz(\.partial)?")


def is_run(path: str | os.PathLike[str]) -> bool:
    """Whether the folder holds a run of lsbvar, finished or not, sound or damaged."""
    folder = Path(path)
    try:
        return "lsbvar_format" in json.loads((folder / STORE / ROOT).read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return os.path.isdir(folder / STORE) and bool(checkpoints(folder))


def find_run(path: str | os.PathLike[str]) -> Path:
    """The run folder that `path` names: itself, or the one whose store it is."""
    folder = Path(path).expanduser().absolute()
    if folder.name == STORE and not (folder / STORE).exists():
        folder = folder.parent
    if not folder.is_dir():
        raise InputError(f"There is no run at {path}: it is not a folder.")
    if not (folder / STORE).is_dir():
        inside = sorted(store.parent.name for store in folder.glob(f"*/{STORE}"))
        hint = f" It holds these runs: {', '.join(inside[:10])}." if inside else ""
        raise InputError(f"There is no run at {path}: the folder has no {STORE}.{hint}")
    return folder


def checkpoints(folder: Path) -> list[Path]:
    return [path for path in folder.glob("lsbvar-*") if CHECKPOINT.fullmatch(path.name)]


def resume_command(folder: Path) -> str:
    with contextlib.suppress(ValueError, OSError):
        folder = folder.relative_to(Path.cwd())
    text = str(folder)
    return "lsbvar resume " + shlex.quote(f"./{text}" if text.startswith("-") else text)


def check_vacant(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which a new run would replace something that it wasn't told to."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"out={folder} is a file. Give a folder for the run.")
    if is_run(folder):
        if not overwrite:
            raise InputError(
                f"{folder} already holds a run. Choose another out, replace it with "
                f"overwrite=True, or carry it on with: {resume_command(folder)}"
            )
        return
    taken = [name for name in (STORE, CONFIG, CLUSTERS, REPORT) if os.path.lexists(folder / name)]
    if taken:
        raise InputError(
            f"{folder} holds {', '.join(taken)}, which a run would replace, but it is not a run "
            "of lsbvar. Choose another out, or move what is there."
        )


def remove_results(folder: Path) -> None:
    """Remove the files made from the draws, which are stale once the draws change."""
    for name in (CLUSTERS, REPORT):
        (folder / name).unlink(missing_ok=True)


def vacate(folder: Path, overwrite: bool, needed: int) -> None:
    """Make room for a new run of `needed` bytes, removing an old run's own files and no others.

    The store goes after the files beside it, so the folder can be fitted into again at every step.
    """
    check_vacant(folder, overwrite)
    freed = sum(path.stat().st_size for path in (folder / STORE).rglob("*") if path.is_file())
    check_space(folder, needed, freed)
    remove_results(folder)
    (folder / CONFIG).unlink(missing_ok=True)
    discarded = folder / (STORE + PARTIAL)
    _remove_tree(discarded)
    if os.path.lexists(folder / STORE):
        (folder / STORE).rename(discarded)
        _remove_tree(discarded)
    for path in checkpoints(folder):
        path.unlink()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The operating system lets go of the lock if we are killed."""
    lock = filelock.FileLock(folder / LOCK)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                f"Another process is writing the run in {folder}. Wait for it, or stop it first."
            ) from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def writing(folder: Path | None) -> Iterator[None]:
    """Turn a failure to write into an error that says what is safe, and what to do."""
    try:
        yield
    except OSError as error:
        if folder is None:
            raise
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else (error.strerror or str(error)).lower()
        if is_run(folder):
            remedy = "Free some space" if full else "Mend that"
            advice = (
                f"What was stored is safe. {remedy} or move the folder, "
                f"then: {resume_command(folder)}"
            )
        else:
            advice = "Choose another out."
        raise InputError(f"Can't write to {folder}: {cause}. {advice}") from error


def check_space(folder: Path, needed: int, freed: int = 0) -> None:
    free = shutil.disk_usage(folder).free + freed
    if free < needed:
        raise InputError(
            f"The run needs about {size_text(needed)}, and the disk of {folder} has "
            f"{size_text(free)} free. Free some space, use another disk, or keep fewer draws."
        )


def size_text(size: float) -> str:
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:.0f} MB" if size >= 1e7 else f"{max(size / 1e6, 0.1):.1f} MB"


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Readers see the old file or the new one, whenever the writer dies."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        # A fresh file: a link left under this name in a folder from elsewhere is not followed.
        partial.unlink(missing_ok=True)
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def sync_folder(folder: Path) -> None:
    # Windows and some network file systems can't sync a folder, and nothing else would do.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _remove_tree(path: Path) -> None:
    if path.is_symlink():
        path.unlink()
    elif path.exists():
        shutil.rmtree(path)
