"""Limiting BLAS is safe while Ray is being imported on another thread."""

import shutil
import subprocess
import sys

import pytest
from numpy.random import _sfc64

RACE = """
import _ctypes, ctypes, sys, threading
from threadpoolctl import threadpool_info
from lsbvar.execution.pool import one_blas_thread

def load():
    while True:
        _ctypes.dlclose(ctypes.CDLL(sys.argv[1])._handle)

threading.Thread(target=load, daemon=True).start()
for _ in range(10):
    with one_blas_thread():
        print(*{library["num_threads"] for library in threadpool_info()})
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the lock at stake is glibc's")
def test_blas_is_limited_while_another_thread_loads_a_library(tmp_path):
    library = shutil.copy(_sfc64.__file__, tmp_path / "unloaded.so")
    done = subprocess.run(
        [sys.executable, "-c", RACE, library], capture_output=True, text=True, timeout=120
    )
    assert done.stdout.split() == ["1"] * 10, done.stderr
