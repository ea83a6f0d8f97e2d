"""Results as text: what the commands print, a notebook's view of a fit, and safe CSV."""

from __future__ import annotations

import csv
import html
import os
import re
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsbvar import words
from lsbvar.data.notes import WARNING
from lsbvar.posterior.checks.misfit import explained_values, misfits
from lsbvar.posterior.clusters.description import classification
from lsbvar.posterior.clusters.distinctness import distinctness
from lsbvar.posterior.clusters.partition import LARGE_SHARE
from lsbvar.terminal import PrintableStream, printable

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

CRITERIA = {"waic": "WAIC", "loo": "PSIS-LOO"}
# What a spreadsheet would run. A signed number is no formula, and has to stay as it was typed.
FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@＝＋－＠]|[\t\r\n])")


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the singular or the plural."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def summary_text(fit: Fitted) -> str:
    """What `lsbvar fit` and `lsbvar summary` print."""
    return printable("\n\n".join("\n".join(lines) for lines in _sections(fit)))


def summary_html(fit: Fitted) -> str:
    """The same, for a notebook."""
    colour = "#0072B2" if fit.diagnosis.converged and not misfits(fit) else "#D55E00"
    blocks = [
        f'<p style="white-space:pre-wrap;margin:.5em 0"><strong>{html.escape(first)}</strong>'
        + "".join(f"<br>{html.escape(line)}" for line in rest)
        + "</p>"
        for first, *rest in _sections(fit)
    ]
    # The classes keep MathJax from reading a name with dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        f'style="border-left:4px solid {colour};padding-left:1em">{"".join(blocks)}</div>'
    )


def _sections(fit: Fitted) -> list[list[str]]:
    summary = fit.summary()
    sections = [fit.verdict().split("\n")]
    if summary["cluster_sizes"]:
        real = distinctness(fit)
        sections += [
            _clusters(fit, summary),
            [real.headline, *(f"  {detail}" for detail in real.details)],
            (misfit_lines(fit) or ["No check of fit finds a misfit."])
            + [f"  {note}" for note in explained_values(fit)],
        ]
    if fit.draws.specification.scaled:
        sections.append(["To compare it with other runs, use lsbvar compare criterion=forecast."])
    elif (waic := summary["waic"])["elpd"] is not None:
        lines = [
            f"WAIC {waic['elpd']:,.1f} (standard error {waic['se']:,.1f}; "
            f"{waic['p']:,.1f} effective parameters). Higher is better."
        ]
        warning = fit.score("waic").warning
        sections.append(lines + ([f"  {warning}"] if warning else []))
    dropped = f" ({summary['n_dropped']:,} more dropped)" if summary["n_dropped"] else ""
    run = [
        f"Model {model_name(summary)}, {counted(summary['n_subjects'], 'subject')}{dropped}. "
        f"{counted(summary['chains'], 'chain')} of {counted(summary['sweeps'], 'sweep')} "
        f"({counted(summary['draws'], 'draw')} kept from each), in {summary['seconds']:,.1f} s."
    ]
    return [*sections, run + ([f"The run is in {fit.path}"] if fit.path is not None else [])]


def model_name(summary: dict[str, Any]) -> str:
    paper = summary["structure"] == "paper"
    return summary["model"] + ("" if paper else f" with structure {summary['structure']}")


def _clusters(fit: Fitted, summary: dict[str, Any]) -> list[str]:
    table = classification(fit.clustering("main"))
    chance = fit.n_clusters()["large"].get(len(table), 0.0)
    large = " with at least 5% of the subjects" if table["share"].min() >= LARGE_SHARE else ""
    lines = [
        f"{counted(len(table), 'cluster')}{large} "
        f"(posterior probability of that count: {chance:.2f}).",
        *_cluster_rows(table),
    ]
    if apart := summary["n_apart"]:
        lines.append(f"  and {counted(apart, 'subject')} apart, probably in none of these")
    if summary["entropy"] is not None:
        lines.append(f"  Entropy {summary['entropy']:.2f}, where 1 is a sure classification.")
    mixture = fit.draws.specification.mixture
    merged = ", twins merged" if mixture.clustered and not mixture.modified else ""
    sizes = ", ".join(map(str, summary["cluster_sizes"]))
    return [*lines, f"Binder cluster sizes{merged}: {sizes}"]


def _cluster_rows(table: pd.DataFrame) -> list[str]:
    width = len(counted(table["size"].max(), "subject"))
    columns = table[["cluster", "size", "share", "mean_probability"]].itertuples(index=False)
    return [
        f"  cluster {j:<{len(str(len(table)))}}  {counted(size, 'subject'):>{width}}  "
        f"{share:>4.0%}  mean certainty {certainty:.2f}"
        for j, size, share, certainty in columns
    ]


def misfit_lines(fit: Fitted) -> list[str]:
    """What the checks of fit find, each with what to try. Empty if they find nothing."""
    if not (found := misfits(fit)):
        return []
    return [
        "MISFIT: the model misses part of these data, so its clusters and bands may mislead.",
        *(f"  - {misfit.sentence}" for misfit in found),
    ]


def comparison_text(table: pd.DataFrame) -> str:
    """What `lsbvar compare` prints, from the table of `lsbvar.compare`."""
    criterion = table.attrs.get("criterion", "waic")
    if criterion == "forecast":
        title = (
            "the forecasts of held-out subjects' later visits. A lower crps is better: it is in "
            "standard deviations,\nand each response's own is in its units"
        )
        # A diary's scores are small, since its people differ far more than they vary.
        least, form = 0.0, ("{:.3f}" if table["crps"].min() >= 0.2 else "{:.4f}").format
    else:
        title = CRITERIA.get(criterion, f"{criterion} cross-validation")
        title += ". A higher elpd is better"
        least, form = 4.0, "{:.1f}".format  # a smaller gap's error can't be trusted
    shown = table.reset_index().assign(converged=["yes" if c else "NO" for c in table["converged"]])
    shown.insert(0, "rank", shown.pop("rank"))
    best, second = table.index[:2]
    gap, error = abs(table["difference"].iloc[1]), table["difference_se"].iloc[1]
    reading = (
        f"{best} predicts better than {second}"
        if gap > max(least, 2 * error) and form(gap) != form(0)
        else f"The data do not clearly separate {best} from {second}"
    )
    return "\n".join(
        [
            f"Ranked by {title}.",
            "",
            shown.to_string(index=False, float_format=form),
            "",
            f"{reading}: the gap is {form(gap)}, with standard error {form(error)}.",
        ]
    )


def outcome_text(table: pd.DataFrame) -> str:
    """What `lsbvar outcome` prints, from the table of `Fit.outcome`."""
    about = table.attrs
    what = f"Mean {about['outcome']}"
    if about["event"] is not None:
        what = f"Risk that {about['outcome']} is {about['event']}"
    adjusted = f", adjusted for {words.listed(about['adjusted_for'])}" * bool(about["adjusted_for"])
    shown = table[["cluster", "n"]].assign(
        estimate=_intervals(table, "median", ""),
        **{
            name.replace("_", " "): np.where(
                table["cluster"] == about["reference"],
                "reference",
                _intervals(table, name, f"{name}_"),
            )
            for name in ("difference", "odds_ratio")
            if name in table and len(table) > 1
        },
        uncorrected=words.alike(table["uncorrected"], (table["upper95"] - table["lower95"]).min()),
    )
    lines = [
        f"{what} by cluster{adjusted}, with 95% intervals.",
        "",
        shown.to_string(index=False),
        "",
    ]
    if len(table) == 1:
        lines.append("There is one main cluster. To compare descriptive groups, add clusters=3.")
    elif not about.get("descriptive"):
        lines.append(
            "The estimates allow for misclassification. The last column is the plain mean of the "
            "subjects assigned to each cluster."
        )
    reasons = {"with no value": about["n_without_outcome"], "in no main cluster": about["n_apart"]}
    if left := [f"{counted(n, 'subject')} {why}" for why, n in reasons.items() if n]:
        lines.append(f"Left out: {words.listed(left)}.")
    return "\n".join([*lines, *(n for n in about["notes"] if not n.startswith(WARNING))]).rstrip()


def _intervals(table: pd.DataFrame, middle: str, prefix: str) -> list[str]:
    columns = table[[middle, f"{prefix}lower95", f"{prefix}upper95"]].to_numpy()
    widths = columns[:, 2] - columns[:, 1]
    texts = words.alike(columns.ravel(), widths[widths > 0].min(initial=np.inf))
    if middle == "odds_ratio":
        texts = [words.number(value) for value in columns.ravel()]
    return ["{} ({} to {})".format(*texts[j : j + 3]) for j in range(0, len(texts), 3)]


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str] | IO[str]) -> None:
    """Write a table without its index. Text that a spreadsheet would run gets a leading `'`."""
    safe = table.set_axis([_as_text(name) for name in table.columns], axis=1)
    found = set(safe.columns)
    for j, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            codes, cells = pd.factorize(table.iloc[:, j], use_na_sentinel=False)
            texts = np.array([_as_text(cell) for cell in cells], dtype=object)
            safe.isetitem(j, texts[codes])
            found.update(texts)
    # Where a spreadsheet also splits on these, what follows one would begin a cell of its own.
    split = any(isinstance(word, str) and re.search(r"[;\t\r]", word) for word in found)
    quoting = csv.QUOTE_NONNUMERIC if split else csv.QUOTE_MINIMAL
    if not isinstance(path, str | os.PathLike):
        stream = path.for_table() if isinstance(path, PrintableStream) else path
        safe.to_csv(stream, index=False, lineterminator="\n", quoting=quoting)
        return
    # Opened here, since pandas would take a URL for a place to upload to.
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        safe.to_csv(file, index=False, lineterminator="\n", quoting=quoting)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
