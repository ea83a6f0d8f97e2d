"""Compiled code is never taken from a cache that was made for other code."""

import numba

from lsbvar.jit import cache_folder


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
