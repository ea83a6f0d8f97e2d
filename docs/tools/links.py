"""MkDocs hooks that let pages written for the repository's browser work as a site too.

The README is the home page, and a file outside docs/ that a page links to is brought in.
"""

from __future__ import annotations

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def bring(path: Path) -> str:
        """The file's address in the site. MkDocs reports the link to one that doesn't exist."""
        if path == ROOT / "README.md":
            return "index.md"
        if path.is_relative_to(DOCS) or not path.is_file():
            return Path(os.path.relpath(path, DOCS)).as_posix()
        name, text = path.relative_to(ROOT).as_posix(), path.read_text(encoding="utf-8")
        address = f"source/{name}"
        if path.suffix not in (".csv", ".ipynb", ".md"):
            address, text = f"{address}.md", f"# {name}\n\n`````{path.suffix[1:]}\n{text}`````\n"
        if files.get_file_from_path(address) is None:
            hidden = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, address, content=text, inclusion=hidden))
        return address

    def relinked(source: Path, address: str) -> str:
        def replace(link: re.Match[str]) -> str:
            target = bring((source.parent / link[0]).resolve())
            return Path(os.path.relpath(target, Path(address).parent)).as_posix()

        return LINK.sub(replace, source.read_text(encoding="utf-8"))

    for page in files.documentation_pages():
        page.content_string = relinked(DOCS / page.src_uri, page.src_uri)
    home = relinked(ROOT / "README.md", "index.md")
    files.append(File.generated(config, "index.md", content=home))
    return files
