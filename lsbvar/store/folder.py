"""A run's folder: which files are the run's, who may write them, and how they are replaced."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import re
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

from lsbvar import paths
from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.memory import size_text
from lsbvar.terminal import on_windows, shell_word

STORE = "fit.zarr"
CONFIG = "config.yaml"
CLUSTERS = "clusters.csv"
REPORT = "report.html"
LOCK = ".lsbvar.lock"
REPLACEMENT = "lsbvar-replacement"  # see replacement.py
PARTIAL = ".partial"
ROOT = "zarr.json"
CHECKPOINT = re.compile(r"lsbvar-checkpoint-\d+\.npz(\.partial)?")


def is_run(path: str | os.PathLike[str]) -> bool:
    """Whether the folder holds a run of lsbvar, finished or not, sound or damaged."""
    folder = current(Path(path))
    try:
        return "lsbvar_format" in json.loads((folder / STORE / ROOT).read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return os.path.isdir(folder / STORE) and bool(checkpoints(folder))


def current(folder: Path) -> Path:
    """Where the folder's run lies: in itself, unless a replacement was stopped as it moved up."""
    moving = not os.path.lexists(folder / STORE) and replaced_by(folder / REPLACEMENT)
    return folder / REPLACEMENT if moving else folder


def replaced_by(folder: Path) -> Path | None:
    """The folder whose run this one is to replace, if it is a replacement."""
    waiting = folder.name == REPLACEMENT and os.path.isdir(folder / STORE)
    return folder.parent if waiting and not folder.is_symlink() else None


def new_run_folder(out: object) -> Path:
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    if Path(out).name == REPLACEMENT:
        raise InputError(f"The name {REPLACEMENT} is reserved for overwriting. Choose another out.")
    if os.fspath(out).startswith("\\\\") and not on_windows():
        warnings.warn(
            f"{out} is a network path only on Windows. Here it names a folder on this machine, in "
            f"{Path.cwd()}. To write to the share, mount it and give that path.",
            LsbvarWarning,
            stacklevel=3,
        )
    return paths.user_path(out).absolute()


def find_run(path: str | os.PathLike[str]) -> Path:
    """The run folder that `path` names: itself, or the one whose store it is."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the run folder's path: this is of type {type(path).__name__}.")
    folder = paths.user_path(path).absolute()
    if folder.name in (STORE, REPLACEMENT) and not (folder / STORE).exists():
        folder = folder.parent
    folder = current(folder)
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
    return "lsbvar resume " + shell_word(f"./{text}" if text.startswith("-") else text)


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
        paths.remove(folder / name)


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
        if getattr(error, "winerror", None) == 32:
            cause = f"another program has {error.filename2 or error.filename} open"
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


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Readers see the old file or the new one, whenever the writer dies."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        # A fresh file: a link left under this name in a folder from elsewhere is not followed.
        paths.remove(partial)
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        paths.replace(partial, path)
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


def remove_tree(path: Path) -> None:
    if path.is_symlink():
        path.unlink()
    elif path.exists():
        paths.patiently(shutil.rmtree, path)
