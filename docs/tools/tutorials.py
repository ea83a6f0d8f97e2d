"""Run the notebooks in analysis/, and write each with its output as a page of docs/tutorials/.

python docs/tools/tutorials.py [NOTEBOOK …]
"""

from __future__ import annotations

import base64
import io
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = ROOT / "analysis"
SETUP = """import os, pandas
pandas.set_option("display.width", 88, "display.max_columns", None)
os.environ.pop("FORCE_COLOR", None)  # with it, commands would draw for a terminal"""
SHELL = "%%bash -e\n"


def execute(notebook: NotebookNode, folder: Path, setup: str = "") -> None:
    """Run it in `folder`, beside a copy of the tables. A cell that fails stops it."""
    shutil.copytree(NOTEBOOKS / "data", folder / "data")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"{SETUP}\n{setup}"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "IPYTHONDIR": str(folder / ".ipython")}
    client = NotebookClient(notebook, timeout=None, coalesce_streams=True)
    client.execute(cwd=folder, env=environment)
    del notebook.cells[0]


def write_page(notebook: NotebookNode, page: Path, folder: Path) -> None:
    """`folder` is where it ran, which is kept out of the page."""
    for old in page.parent.glob(f"{page.stem}_*.png"):
        old.unlink()
    parts, figures = [f"<!-- Written by `make tutorials` from analysis/{page.stem}.ipynb. -->"], 0
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(_relinked(cell.source))
            continue
        language = "sh" if cell.source.startswith(SHELL) else "python"
        parts.append(f"```{language}\n{cell.source.removeprefix(SHELL)}\n```")
        for output in cell.outputs:
            if picture := output.get("data", {}).get("image/png"):
                figures += 1
                name = f"{page.stem}_{figures}.png"
                _save(base64.b64decode(picture), page.with_name(name))
                parts.append(f"![{cell.metadata['alt']}]({name})")
            elif text := _text(output).replace(f"{folder}{os.sep}", "").strip("\n"):
                parts.append(f"```text\n{text}\n```")
    page.write_text(re.sub(r" +\n", "\n", "\n\n".join(parts)) + "\n", encoding="utf-8")


def _relinked(text: str) -> str:
    """A notebook's links start from analysis/, and a page's from docs/tutorials/."""

    def replace(link: re.Match[str]) -> str:
        return Path(os.path.relpath(NOTEBOOKS / link[0], ROOT / "docs/tutorials")).as_posix()

    return re.sub(r"(?<=\]\()(?!\w+:)[^)#\s]+", replace, text)


def _text(output: NotebookNode) -> str:
    if output.output_type == "error":
        return f"{output.ename}: {output.evalue}"
    if output.get("name") == "stderr":  # progress is left out, and warnings are not
        return "\n".join(re.findall(r"\w*Warning: .*", output.text))
    return output.get("text") or output["data"]["text/plain"]


def _save(png: bytes, path: Path) -> None:
    """With a palette, which makes the file much smaller."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main() -> None:
    for path in [*map(Path, sys.argv[1:])] or sorted(NOTEBOOKS.glob("*.ipynb")):
        print(f"Running {path.name}", flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            execute(notebook, Path(folder))
            write_page(notebook, ROOT / "docs/tutorials" / f"{path.stem}.md", Path(folder))


if __name__ == "__main__":
    main()
