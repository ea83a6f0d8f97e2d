"""The first seeds of the fuzzer. `python -m benchmarks.fuzz` goes on from there."""

from collections import Counter
from random import Random

import pytest

from benchmarks.fuzz import CASES, cohort, run_case, use
from lsbvar import InputError


@pytest.mark.parametrize("kind", CASES)
def test_input_is_read_rightly_or_refused_clearly(tmp_path, kind):
    ends = Counter(run_case(kind, seed, tmp_path) for seed in range(50))
    assert ends["read"] > 10 and ends["refused"] > 5  # either alone would prove nothing


def test_mismatched_brackets_in_a_formula_are_refused():
    with pytest.raises(InputError, match=r"brackets .* don't match"):
        use(cohort(Random(1), [0, 1, 2]), baseline="[sex + age)")
