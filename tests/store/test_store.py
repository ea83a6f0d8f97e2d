import io
import json
import shutil
import zlib

import numpy as np
import pytest
import xarray as xr

import lsbvar
from lsbvar import InputError
from lsbvar.store import checkpoint, folder, layout
from tests.execution import runs
from tests.execution.runs import FIXED, assert_same_run, panel


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return lsbvar.fit(panel(), **FIXED, out=tmp_path_factory.mktemp("run")).path


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def edit_root(run, edit):
    path = run / "fit.zarr/zarr.json"
    root = json.loads(path.read_text())
    edit(root["attributes"], root["consolidated_metadata"]["metadata"])
    path.write_text(json.dumps(root))


def test_xarray_and_arviz_read_a_run_without_lsbvar(original):
    code = """
import sys, warnings
sys.modules["lsbvar"] = None
import arviz_base, arviz_stats, xarray
with warnings.catch_warnings():
    warnings.simplefilter("error")
    tree = xarray.open_datatree(sys.argv[1], engine="zarr").load()
assert tree.attrs["lsbvar_format"] == 1
assert tree.posterior.Phi.dims == ("chain", "draw", "component", "response", "lagged")
print(len(arviz_stats.summary(tree, var_names=["Gamma", "Sigma"])), len(arviz_stats.summary(tree)))
assert arviz_base.extract(tree).sizes['sample'] == 60
print(arviz_stats.loo(tree).n_data_points)
"""
    out, err = runs.python(code, original / "fit.zarr").communicate()
    assert out.split()[::2] == ["18", "12"], err


@pytest.mark.parametrize("kind", runs.KINDS)
def test_format_2_is_plain_to_arviz_and_has_the_shapes_that_it_promises(tmp_path, original, kind):
    import arviz_stats

    runs.fit_of(kind, **FIXED, out=tmp_path)
    tree, first = runs.plain_open(tmp_path).load(), runs.plain_open(original)
    for path in ("posterior/allocation", "posterior/n_clusters", "log_likelihood/y"):
        assert (tree[path].sizes, tree[path].dtype) == (first[path].sizes, first[path].dtype)
    assert tree["posterior/theta"].dims[2] == "component"
    summary = arviz_stats.summary(tree, var_names=["beta", "sigma"])
    assert len(summary) == tree["posterior/beta"][0, 0].size + tree["posterior/sigma"][0, 0].size
    manual = (runs.ROOT / "docs/format.md").read_text(encoding="utf-8")
    for group in tree.children.values():
        names = [name for name in group.data_vars if not name.startswith(("prior_", "frame_"))]
        assert [name for name in names if f"`{name}`" not in manual] == []


def test_small_chunks_hold_the_same_run_through_a_thinning(tmp_path, monkeypatch):
    runs.short_stages(monkeypatch)
    options = runs.STAGED | {"max_sweeps": 50}
    with pytest.warns(lsbvar.LsbvarWarning):
        expected = lsbvar.fit(panel(), **options).tree
        monkeypatch.setattr(layout, "CHUNK_DRAWS", 7)
        monkeypatch.setattr(layout, "CHUNK_SUBJECTS", 5)
        monkeypatch.setattr(layout, "CHUNK_BYTES", 1500)
        lsbvar.fit(panel(), **options, out=tmp_path)
    tree = lsbvar.load(tmp_path).tree
    assert tree["posterior"]["Phi"].encoding["chunks"][:2] == (1, 4)
    assert_same_run(tree, expected)
    assert not (tmp_path / "fit.zarr/posterior/Phi/c").exists()


def test_the_size_is_foretold(tmp_path):
    lsbvar.fit(panel(), **FIXED | {"draws": 300, "thin": 1, "components": 20}, out=tmp_path)
    nodes = json.loads((tmp_path / "fit.zarr/zarr.json").read_text())["consolidated_metadata"]
    size = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    assert layout.expected_bytes(nodes["metadata"], 300) == pytest.approx(size, rel=0.25)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("key", "damage", "message"),
    [
        (
            "posterior/allocation/c/0/0/0",
            lambda path: path.unlink(),
            "allocation/c/0/0/0 is missing",
        ),
        ("posterior/Sigma/c/0/0/0/0", flip, "Sigma/c/0/0/0/0 fails its checksum"),
        ("observed_data/y/c/0/0/0", lambda path: path.write_bytes(b""), "fails its checksum"),
        ("log_likelihood", shutil.rmtree, "is missing"),
        ("zarr.json", lambda path: path.write_text("{"), "can't be read"),
        ("zarr.json", lambda path: path.unlink(), "zarr.json is missing"),
    ],
)
def test_a_damaged_file_is_named(run, key, damage, message):
    damage(run / "fit.zarr" / key)
    for action in (lsbvar.load, lsbvar.resume):
        with pytest.raises(InputError, match=f"is damaged: .*{message}"):
            action(run)
    assert lsbvar.fit(panel(), **FIXED, out=run, overwrite=True).tree.attrs["complete"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda attrs, nodes: attrs.update(lsbvar_format=3), "format 3, which is newer"),
        (lambda attrs, nodes: attrs.pop("lsbvar_format"), "not a run of lsbvar"),
        (lambda attrs, nodes: attrs.update(seed="one"), "'seed' is missing or invalid"),
        (lambda attrs, nodes: attrs.update(sweeps=90), "should have 2 of 35"),
        (lambda attrs, nodes: nodes.pop("posterior/Phi"), "has no posterior/Phi"),
        (lambda attrs, nodes: nodes["posterior/Gamma"].pop("shape"), "metadata are broken"),
        (lambda attrs, nodes: nodes["posterior/Gamma"].update(zarr_format=2), "not a Zarr 3 node"),
        (lambda attrs, nodes: nodes.update({"../x": nodes["posterior/Gamma"]}), "inside the store"),
        (
            lambda attrs, nodes: nodes["posterior/Gamma"]["codecs"].append({"name": "pickle"}),
            "codec 'pickle'",
        ),
    ],
)
def test_metadata_that_we_did_not_write_are_refused(run, edit, message):
    edit_root(run, edit)
    with pytest.raises(InputError, match=message):
        lsbvar.load(run)


def test_a_checkpoint_is_never_unpickled(tmp_path):
    content = io.BytesIO()
    np.savez(content, state=np.array([{}], dtype=object))
    checkpoint.path_of(tmp_path, 1).write_bytes(content.getvalue())
    with pytest.raises(InputError, match="allow_pickle=False"):
        checkpoint.load(tmp_path, 1, zlib.crc32(content.getvalue()))


def test_resume_follows_no_link_out_of_the_run(run, tmp_path):
    elsewhere = (run / "fit.zarr/posterior/Phi").rename(tmp_path / "elsewhere")
    (run / "fit.zarr/posterior/Phi").symlink_to(elsewhere)
    (elsewhere / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="is a link"):
        lsbvar.resume(run, draws=40)
    assert (elsewhere / "notes.txt").exists()


def test_what_is_not_a_run_is_said_to_be_none(run):
    assert lsbvar.load(run / "fit.zarr").path == run
    with pytest.raises(InputError, match="It holds these runs: run"):
        lsbvar.load(run.parent)
    with pytest.raises(InputError, match="not a folder"):
        lsbvar.resume(run / "absent")
    assert not (run / "absent").exists()


def test_overwriting_takes_permission_and_only_the_runs_own_files(run):
    theirs = [run / "notes.txt", run / "checkpoint-5.npz"]
    for path in theirs:
        path.write_text("mine")
    old = lsbvar.load(run)
    with pytest.raises(InputError, match="already holds a run"):
        lsbvar.fit(panel(), **FIXED, out=run)
    with pytest.raises(InputError, match="V_df"):
        lsbvar.fit(panel(), **FIXED, prior=lsbvar.Prior(V_df=1), out=run, overwrite=True)
    assert old.tree["posterior"]["Sigma"].values.shape[:2] == (2, 30)

    lsbvar.fit(panel(), **FIXED | {"draws": 4}, out=run, overwrite=True)
    assert lsbvar.load(run).tree["posterior"].sizes["draw"] == 4
    assert len(folder.checkpoints(run)) == 1
    assert all(path.read_text() == "mine" for path in theirs)
    with pytest.raises(InputError, match="replaced"):
        old.tree["posterior"]["Gamma"].load()


@pytest.mark.parametrize("name", ["config.yaml", "clusters.csv", "report.html", "fit.zarr"])
def test_a_users_file_under_one_of_our_names_is_never_replaced(tmp_path, name):
    if name == "fit.zarr":
        xr.Dataset({"a": 1}).to_zarr(tmp_path / name, consolidated=False)
    else:
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="it is not a run"):
        lsbvar.fit(panel(), **FIXED, out=tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        lsbvar.fit(panel(), **FIXED, out=tmp_path / "file")
    with pytest.raises(InputError, match=r"Can't write to .*Choose another out"):
        lsbvar.fit(panel(), **FIXED, out=tmp_path / "file" / "run")


def test_two_processes_cannot_write_one_run(run, original):
    code = """
import pathlib, sys
from lsbvar.store.folder import locked
with locked(pathlib.Path(sys.argv[1])):
    print("locked", flush=True)
    input()
"""
    with runs.python(code, run, stdin=-1) as writer:
        assert writer.stdout.readline() == "locked\n"
        with pytest.raises(InputError, match="Another process is writing"):
            lsbvar.resume(run, draws=40)
        with pytest.raises(InputError, match="Another process is writing"):
            lsbvar.fit(panel(), **FIXED, out=run, overwrite=True)
        assert_same_run(lsbvar.load(run).tree, lsbvar.load(original).tree)
        writer.kill()
    assert lsbvar.resume(run, draws=31, report=False).tree["posterior"].sizes["draw"] == 31
