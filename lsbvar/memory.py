"""Refusing, before it starts, work that this machine has no memory for."""

from __future__ import annotations

import contextlib
from pathlib import Path

from lsbvar.errors import InputError


def usable_memory() -> int:
    """The bytes that this process could still take, within a container's or a shell's limit.

    Other programs are not counted, so that the answer does not change from minute to minute.
    """
    import psutil

    used = psutil.Process().memory_info()
    room = psutil.virtual_memory().total - used.rss
    with contextlib.suppress(OSError, ValueError):
        room = min(room, int(Path("/sys/fs/cgroup/memory.max").read_text()) - used.rss)
    with contextlib.suppress(ImportError):  # Windows has no such limit
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            room = min(room, limit - used.vms)
    return max(room, 0)


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > (room := usable_memory()):
        raise InputError(
            f"{what} would need about {size_text(needed)} of memory, and there is "
            f"{size_text(room)}. {advice}"
        )


def size_text(size: float) -> str:
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:.0f} MB" if size >= 1e7 else f"{max(size / 1e6, 0.1):.1f} MB"
