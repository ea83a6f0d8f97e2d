"""No kernel reads or writes outside an array. As they are shipped, kernels check no bounds."""

import os
import subprocess
import sys
from pathlib import Path


def test_the_kernels_stay_within_bounds():
    # numba reads these when it is imported. Without optimisation it compiles much sooner.
    checking = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "tests.sampler.bounded"],
        env=os.environ | checking,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-5000:]
    assert "stayed within bounds" in done.stdout
