"""What other systems and terminals do, simulated."""

import errno
import os
import sys
from pathlib import Path

import pytest
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

import lsbvar
from lsbvar import paths, terminal
from lsbvar.cli import main
from lsbvar.cli.options import OPTIONS
from lsbvar.cli.overrides import parse_override, quoted_form
from lsbvar.store import files, folder, reader
from tests.execution.runs import FIXED, assert_same_run, panel


def refusal(number):
    error = PermissionError(errno.EACCES, "Access is denied", "clusters.csv")
    error.winerror = number
    return error


def test_a_fit_outlasts_windows_refusing_each_file_once(tmp_path, monkeypatch):
    expected = lsbvar.fit(panel(), **FIXED | {"seed": 9}, out=tmp_path).tree.load()
    refused = set()

    def grudging(change, number):
        def changed(path, *args, **kwargs):
            ours = str(path).startswith(str(tmp_path)) and not str(path).endswith(folder.LOCK)
            if ours and os.path.exists(path) and (number, path) not in refused:
                refused.add((number, path))
                raise refusal(number)
            return change(path, *args, **kwargs)

        return changed

    monkeypatch.setattr(os, "replace", grudging(os.replace, 5))
    monkeypatch.setattr(os, "unlink", grudging(os.unlink, 32))
    assert_same_run(
        lsbvar.fit(panel(), **FIXED | {"seed": 9}, out=tmp_path, overwrite=True).tree, expected
    )
    assert {number for number, _ in refused} == {5, 32}


def test_a_file_that_stays_open_is_named(tmp_path, monkeypatch):
    def unlink(path):
        raise refusal(32)

    monkeypatch.setattr(paths, "_PAUSES", (0, 0))
    monkeypatch.setattr(os, "unlink", unlink)
    with (
        pytest.raises(lsbvar.InputError, match=r"another program has clusters\.csv open"),
        folder.writing(tmp_path),
    ):
        folder.remove_results(tmp_path)


def test_printed_commands_suit_cmd_exe(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert folder.resume_command(Path(r"runs\a")) == r"lsbvar resume runs\a"
    assert folder.resume_command(Path("R&D runs")) == 'lsbvar resume "R&D runs"'
    assert terminal.shell_word("C:\\my runs\\") == '"C:\\my runs\\\\"'
    assert terminal.shell_word('a "b"') == '"a ""b"""'
    typed = quoted_form("data.responses", "[height (cm),b]", OPTIONS["data.responses"])
    assert typed == "\"data.responses=['height (cm)',b]\""
    assert parse_override(typed[1:-1], OPTIONS, multirun=None).values == (["height (cm)", "b"],)


def test_paths_that_are_not_what_they_seem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert lsbvar.fit(panel(), **FIXED, out="~results").path == tmp_path / "~results"
    assert lsbvar.load("~results").path == tmp_path / "~results"
    with pytest.warns(lsbvar.LsbvarWarning, match="network path only on Windows"):
        folder.new_run_folder(r"\\nas\secure\run1")


def test_zarrs_fused_pipeline_meets_the_same_guards(tmp_path, monkeypatch):
    """It calls `get_sync` and `set_sync`, which older versions of Zarr lack."""
    run = lsbvar.fit(panel(), **FIXED, out=tmp_path / "run").path
    synced = []
    monkeypatch.setattr(os, "fsync", synced.append)
    content = default_buffer_prototype().buffer.from_bytes(b"1")
    files.DiskFiles(tmp_path).set_sync("chunk", content)
    assert synced and (tmp_path / "chunk").read_bytes() == b"1"

    monkeypatch.setattr(LocalStore, "get_sync", lambda *args, **kwargs: content, raising=False)
    store = reader._Unchanged(run / folder.STORE)
    assert store.get_sync("chunk") is content
    run.rename(tmp_path / "moved")
    with pytest.raises(lsbvar.InputError, match="thinned, replaced or moved"):
        store.get_sync("chunk")


def test_escape_codes_never_reach_the_terminal(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = lsbvar.simulate(1, subjects=12, seed=5).table
    table = table.assign(id="\x1b[2J" + table["id"].astype(str)).rename(columns={"y1": "\x9b\x07y"})
    table.iloc[:-9].to_csv("table.csv", index=False)
    words = ["data.path=table.csv", "data.id=id", "data.time=visit", "runner=local", "report=false"]
    words += ["sampler.warmup=4", "sampler.draws=8", "sampler.chains=2", "out='run\x1b[31m'"]
    assert main(["fit", *words, "data.responses=[y2,absent]"]) == 2
    assert main(["fit", *words, "data.responses=[y2,'\x9b\x07y']"]) == 0
    fit = lsbvar.load("run\x1b[31m")
    shown = "".join(capsys.readouterr()) + fit.panel.describe() + str(lsbvar.InputError("\x1b"))
    assert r"\x9b\x07y" in shown and not set(shown) & set("\x1b\x9b\x07")

    assert main(["predict", "run\x1b[31m"]) == 0
    assert "\x1b[2J1," in capsys.readouterr().out  # a table that is piped keeps its ids
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(["predict", "run\x1b[31m"]) == 0
    assert "\x1b" not in capsys.readouterr().out
