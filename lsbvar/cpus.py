"""How much of the machine is ours."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path


def usable_cpus() -> int:
    """The CPUs that this process may use, within a scheduler's or a container's allowance."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cpus = min(cpus, math.ceil(int(quota) / int(period)))
    return cpus
