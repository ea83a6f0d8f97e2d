"""The first seeds of the fuzzer. `python -m benchmarks.fuzz` goes on from there."""

from collections import Counter

import pytest

from benchmarks.fuzz import CASES, run_case


@pytest.mark.parametrize("kind", CASES)
def test_input_is_read_rightly_or_refused_clearly(tmp_path, kind):
    ends = Counter(run_case(kind, seed, tmp_path) for seed in range(50))
    assert ends["read"] > 10 and ends["refused"] > 5  # either alone would prove nothing
