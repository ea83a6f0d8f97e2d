import numpy as np
import pytest

from lsbvar import InputError
from lsbvar.validation import require_count


@pytest.mark.parametrize("value", [200_000, 2e5, np.int32(200_000), np.float64(2e5)])
def test_a_count_may_be_typed_as_any_whole_number(value):
    count = require_count("draws", value)
    assert (count, type(count)) == (200_000, int)


@pytest.mark.parametrize("value", [0, 2.5, True, np.True_, "3", None, np.nan, np.inf, 2**63])
def test_anything_else_is_refused_by_name(value):
    with pytest.raises(InputError, match="draws must be a whole number"):
        require_count("draws", value)
