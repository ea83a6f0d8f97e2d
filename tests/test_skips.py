"""A machine that lacks what a test needs skips it, but CI fails."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

NEEDY = [
    "tests/report/test_browser.py",
    "tests/execution/test_loopback.py::test_the_trace_sees_a_child_that_listens_on_every_interface",
]


@pytest.mark.parametrize(("ci", "status"), [("true", 1), ("", 0)])
def test_the_browser_and_loopback_tests_without_their_programs(ci, status, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *NEEDY],
        env=os.environ | {"CI": ci, "PATH": str(tmp_path)},
        cwd=Path(__file__).parent.parent,
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stdout
    counts = done.stdout.splitlines()[-1]
    assert "passed" not in counts
    assert ("skipped" in counts) == (not ci)
    if ci:
        assert "Skipped: chromium" in done.stdout
        assert "Skipped: the network trace needs" in done.stdout
