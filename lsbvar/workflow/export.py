"""`lsbvar export`: the tables of a paper as CSV, and its figures as PDF."""

from __future__ import annotations

import os
import re
import warnings
from pathlib import Path

import pandas as pd

from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.posterior.clusters.description import subject_table
from lsbvar.posterior.clusters.main import MAIN
from lsbvar.result import Fit
from lsbvar.text import summary_text, write_csv

CONTENTS = "README.txt"
_TITLE = "Tables and figures from lsbvar export"
_LISTED = re.compile(r"^  (\w+\.(?:csv|pdf))\b", re.MULTILINE)


def export(
    fit: Fit,
    folder: Path,
    *,
    clusters: int | None = None,
    reference: int = 1,
    overwrite: bool = False,
) -> list[str]:
    """Write the files, and return their names. Those of an earlier export are replaced."""
    from lsbvar.report.figures.style import house_style
    from lsbvar.report.gallery import publication

    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. export writes into a folder.")
    tables = {f"{name}.csv": entry for name, entry in _tables(fit, clusters, reference).items()}
    figures = {f"{name}.pdf": draw for name, draw in publication(fit, clusters).items()}
    earlier = _earlier(folder)
    for name in (CONTENTS, *tables, *figures):
        if os.path.lexists(folder / name) and name not in earlier and not overwrite:
            raise InputError(
                f"{folder / name} exists already. Name another folder, or add overwrite=true."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name in earlier - {CONTENTS}:
        (folder / name).unlink(missing_ok=True)

    # The list goes first, so that an interrupted export can be told from someone's own files.
    width = max(map(len, tables))
    lines = [_TITLE, *(f"  {name:{width}}  {about}" for name, (about, _) in tables.items())]
    lines += [*(f"  {name}" for name in figures), ""]
    lines += filter(None, [fit.clustering(MAIN, clusters=clusters).note])
    text = "\n".join([*lines, summary_text(fit), ""])
    (folder / CONTENTS).write_text(text, encoding="utf-8")
    for name, (_, table) in tables.items():
        write_csv(table, folder / name)
    written = [CONTENTS, *tables]
    for name, draw in figures.items():
        try:
            figure = draw()
        except InputError as error:
            warnings.warn(f"{name} is left out. {error}", LsbvarWarning, stacklevel=2)
            continue
        with house_style():
            figure.savefig(folder / name)
        written.append(name)
    return written


def _tables(fit: Fit, clusters: int | None, reference: int) -> dict[str, tuple[str, pd.DataFrame]]:
    """By file name, what a table holds and the table. Those with no rows are left out."""
    tables = {
        "clusters": (
            "each subject's cluster, and its probability of every main one",
            subject_table(fit.clustering(), fit.clustering(MAIN, clusters=clusters)),
        ),
        "n_clusters": ("the posterior of the number of clusters", fit.n_clusters().reset_index()),
        "distinctness": ("how far apart the main clusters stand", fit.distinctness().pairs),
        "classification": (
            "shares, mean probabilities, odds of correct classification and entropy",
            fit.classification(clusters=clusters).assign(entropy=fit.entropy(clusters=clusters)),
        ),
        "characteristics": (
            "baseline characteristics by cluster",
            fit.characteristics(clusters=clusters),
        ),
        "odds_ratios": (
            f"odds ratios of membership, against cluster {reference}",
            fit.odds_ratios(reference, clusters=clusters),
        ),
        "membership": (
            "the chance of each cluster at chosen values of each covariate",
            fit.membership(loss=MAIN, clusters=clusters),
        ),
        "cluster_curves": (
            "each cluster's mean curve, with intervals",
            fit.cluster_curves(clusters=clusters),
        ),
        "cluster_networks": (
            "each cluster's lagged and same-time links between the responses",
            fit.cluster_networks(clusters=clusters),
        ),
        "cluster_dynamics": (
            "how each cluster carries over from visit to visit",
            fit.cluster_dynamics(MAIN, clusters=clusters),
        ),
        "coefficients": ("effects that all clusters share", fit.coefficients()),
        "checks": ("the checks of fit", fit.checks()),
    }
    if clusters is not None:
        del tables["distinctness"]  # its numbers would not be those of the groups
    return {name: entry for name, entry in tables.items() if len(entry[1])}


def _earlier(folder: Path) -> set[str]:
    """The files that an earlier export listed as its own."""
    if not (folder / CONTENTS).is_file():
        return set()
    with (folder / CONTENTS).open(encoding="utf-8", errors="replace") as file:
        listing = file.read(1 << 16).partition("\n\n")[0]
    return {CONTENTS, *_LISTED.findall(listing)} if listing.startswith(_TITLE) else set()
