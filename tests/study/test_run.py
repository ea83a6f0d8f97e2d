import shutil

import numpy as np
import pytest
import xarray as xr

from lsbvar.errors import InputError, NumericalError
from lsbvar.study import load_study, run, run_study, study_table, study_text

TINY = {
    "scenarios": [1],
    "models": ["lsb"],
    "replicates": 1,
    "subjects": 18,
    "components": 4,
    "sweep": "gibbs",
    "warmup": 10,
    "draws": 20,
    "thin": 1,
    "runner": "local",
    "progress": False,
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run_study(folder, **TINY)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


@pytest.fixture
def scored(monkeypatch):
    """The cells that are run, as (scenario, model, replicate)."""
    cells, score_cell = [], run.score_cell

    def record(cell, settings):
        cells.append(tuple(cell))
        return score_cell(cell, settings)

    monkeypatch.setattr(run, "score_cell", record)
    return cells


def test_plain_xarray_opens_it(finished):
    study = xr.open_dataset(finished / "study.zarr", engine="zarr", consolidated=False)
    assert study["oos_error"].dims == ("scenario", "model", "replicate", "new_subject")
    assert study["ins_error"].sel(scenario="I", model="lsb", replicate=1).notnull().sum() == 6
    assert list(study["model"].to_numpy()) == ["lsb", "oracle"]
    assert study["phi_new"].sizes["point"] == 3
    assert (finished / "phi_new.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_grows_into_what_one_run_gives(folder, scored):
    run_study(folder, **TINY)
    assert scored == []
    wider = TINY | {"models": ["lsb", "dp"], "replicates": 2}
    grown = run_study(folder, **wider)
    assert sorted(scored) == [("I", "dp", 1), ("I", "dp", 2), ("I", "lsb", 2), ("I", "oracle", 2)]
    xr.testing.assert_identical(grown, load_study(folder))
    xr.testing.assert_identical(grown.drop_vars("seconds"), run_study(**wider).drop_vars("seconds"))
    assert run_study(folder, **TINY).sizes["replicate"] == 1
    xr.testing.assert_identical(grown, load_study(folder))


def test_other_settings_are_refused_unless_told_to_overwrite(folder):
    before = load_study(folder)
    with pytest.raises(InputError, match=r"draws=20 \(not 30\), seed=1 \(not 2\)"):
        run_study(folder, **TINY | {"draws": 30, "seed": 2})
    xr.testing.assert_identical(load_study(folder), before)
    run_study(folder, **TINY | {"seed": 2}, overwrite=True)
    assert load_study(folder).attrs["seed"] == 2


@pytest.mark.parametrize("trouble", [NumericalError, KeyboardInterrupt])
def test_trouble_loses_no_finished_cell(folder, monkeypatch, trouble):
    def in_turn(function, items, runner, address):
        for index, item in enumerate(items):
            yield index, trouble("Out of range.") if item == ("I", "lsb", 3) else function(item)

    monkeypatch.setattr(run, "run_tasks", in_turn)
    failed = trouble is NumericalError
    with pytest.raises(trouble, match="lsb, replicate 3. Out of" if failed else "carry on"):
        run_study(folder, **TINY | {"replicates": 4})
    study = load_study(folder)
    assert list(study["seconds"].sel(scenario="I", model="lsb").notnull()) == [1, 1, 0, failed]
    assert study_table(study).loc[("I", "lsb"), "replicates"] == 2 + failed


def test_a_writer_that_died_between_renames_loses_nothing(folder, scored):
    (folder / "study.zarr").rename(folder / "study.zarr.previous")
    (folder / "study.zarr.partial").mkdir()
    run_study(folder, **TINY | {"replicates": 2})
    assert {replicate for *_, replicate in scored} == {2}
    assert [path.name for path in folder.glob("study.zarr*")] == ["study.zarr"]


def test_a_damaged_or_absent_study_is_refused(folder):
    (folder / "study.zarr" / "zarr.json").write_text("{")
    with pytest.raises(InputError, match="damaged"):
        run_study(folder, **TINY)
    with pytest.raises(InputError, match="no study"):
        load_study(folder / "elsewhere")


def test_the_table(finished):
    study = load_study(finished)
    errors = study["oos_error"].sel(scenario="I", model="lsb").to_numpy()
    row = study_table(study).loc["I", "lsb"]
    expected = [errors.mean(), errors.std(ddof=1), np.median(errors)]
    np.testing.assert_allclose(row[["oos_mean", "oos_sd", "oos_median"]], expected)
    lines = study_text(study).splitlines()
    assert any("lsb" in line and "7.5 ± 6.6" in line and "3.45 ± 3.12" in line for line in lines)
    assert any("oracle" in line and "%" in line for line in lines)
    assert not any("nan" in line for line in lines)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": ["cohort"]}, "Unknown scenario"),
        ({"models": ["lbs"]}, "Did you mean 'lsb'"),
        ({"models": []}, "at least one model"),
        ({"replicates": 0}, "replicates"),
        ({"subjects": 3}, "subjects"),
        ({"sweep": "gibs"}, "Did you mean 'gibbs'"),
        ({"covariates": "weight"}, "Did you mean 'weights'"),
        ({"runner": "threads"}, "runner"),
    ],
)
def test_bad_options_make_no_folder(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_study(tmp_path / "study", **TINY | options)
    assert not (tmp_path / "study").exists()
