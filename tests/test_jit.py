"""Compiled code is never taken from a cache that was made for other code."""

import numba
import pytest

from lsbvar.jit import cache_folder, cached, holds


def test_the_cache_folder_follows_the_text_the_place_and_bounds_checking(tmp_path, monkeypatch):
    source = tmp_path / "kernel.py"
    source.write_text("x = 1")
    folders = [cache_folder([source])]
    assert cache_folder([source]) == folders[0]
    source.write_text("x = 2")
    folders.append(cache_folder([source]))
    (tmp_path / "inner").mkdir()
    source = source.rename(tmp_path / "inner" / source.name)
    folders.append(cache_folder([source]))
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    folders.append(cache_folder([source]))
    assert len(set(folders)) == 4


def test_another_processor_has_another_folder(monkeypatch):
    here = cache_folder([])
    monkeypatch.setattr(numba.config, "CPU_NAME", "another")
    assert cache_folder([]) != here


def twice(x):
    return 2 * x


@pytest.mark.parametrize("kind", ["nbc", "nbi"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_a_miss_and_is_mended(tmp_path, kind, kept):
    def hits():
        function = cached(numba.njit(twice), tmp_path)
        assert function(2) == 4
        return sum(function.stats.cache_hits.values())

    assert hits() == 0 and holds(tmp_path, "twice")
    (file,) = tmp_path.glob(f"*.{kind}")
    file.write_bytes(file.read_bytes()[:kept])
    assert not holds(tmp_path, "twice")
    assert (hits(), hits()) == (0, 1)
