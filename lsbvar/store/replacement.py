"""Overwriting a run so that one of the two is whole at every moment.

The new run begins in a folder of its own inside the old one's, and moves up once it has committed
draws. The move starts by renaming the old store away. Before that rename the folder holds the old
run. After it, readers find the new one where it began, and the next writer finishes the move.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from lsbvar import paths
from lsbvar.store import folder as folders
from lsbvar.store.folder import CONFIG, PARTIAL, REPLACEMENT, STORE

#: Marks a run that a multirun is to replace, so that it isn't taken for that multirun's own.
OUTDATED = ".lsbvar.outdated"


@contextlib.contextmanager
def owning(folder: Path) -> Iterator[Path]:
    """Be the only writer of the run in `folder`. Yields where that run is, once it is settled."""
    outer = folders.replaced_by(folder) or folder
    with folders.locked(outer):
        if folders.current(outer) != outer:
            with folders.writing(outer):
                take_over(outer)
        yield folder if folder.is_dir() else outer


def begin(folder: Path, overwrite: bool, needed: int) -> Path:
    """Where a new run of `needed` bytes starts. An old run is left as it is."""
    folders.check_vacant(folder, overwrite)
    freed = sum(path.stat().st_size for path in (folder / STORE).rglob("*") if path.is_file())
    folders.check_space(folder, needed, freed)
    folders.remove_tree(folder / (STORE + PARTIAL))
    if not folders.is_run(folder):
        return folder
    abandon(folder)
    (folder / REPLACEMENT).mkdir()
    return folder / REPLACEMENT


def take_over(folder: Path) -> None:
    """Move the new run up into `folder`. Stopped at any point, this can be done again."""
    new, old_store = folder / REPLACEMENT, folder / (STORE + PARTIAL)
    if (folder / STORE).exists():
        folders.remove_tree(old_store)
        paths.replace(folder / STORE, old_store)
        folders.sync_folder(folder)
    folders.remove_results(folder)
    for path in (folder / CONFIG, folder / OUTDATED, *folders.checkpoints(folder)):
        paths.remove(path)
    # Copied, since the new run has to stay whole where it is until its store has moved.
    for path in (*new.glob(CONFIG), *folders.checkpoints(new)):
        folders.write_atomically(folder / path.name, path.read_bytes())
    folders.sync_folder(folder)
    paths.replace(new / STORE, folder / STORE)
    folders.sync_folder(folder)
    with contextlib.suppress(OSError):  # the next writer tries again
        clear_remains(folder)


def clear_remains(folder: Path) -> None:
    """Remove what a writer that died in a move had no more use for."""
    folders.remove_tree(folder / (STORE + PARTIAL))
    if not is_begun(folder):
        folders.remove_tree(folder / REPLACEMENT)


def abandon(folder: Path) -> None:
    """Remove a replacement that has not taken over: first its store, in one step."""
    if is_begun(folder):
        folders.remove_tree(folder / (STORE + PARTIAL))
        paths.replace(folder / REPLACEMENT / STORE, folder / (STORE + PARTIAL))
    clear_remains(folder)


def is_begun(folder: Path) -> bool:
    """Whether a new run waits inside `folder` to replace its own."""
    return folders.replaced_by(folder / REPLACEMENT) is not None


def mark_outdated(folder: Path) -> None:
    with owning(folder), folders.writing(folder):
        abandon(folder)
        folders.write_atomically(folder / OUTDATED, b"")


def is_outdated(folder: Path) -> bool:
    return (folder / OUTDATED).exists() and folders.current(folder) == folder
