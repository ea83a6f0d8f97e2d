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
    return "\n\n".join("\n".join(lines) for lines in _sections(fit))


def summary_html(fit: Fitted) -> str:
    """The same, for a notebook."""
    colour = "#0072B2" if fit.diagnosis.converged else "#D55E00"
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
        sections.append(_clusters(fit, summary))
    if (waic := summary["waic"])["elpd"] is not None:
        lines = [
            f"WAIC {waic['elpd']:,.1f} (standard error {waic['se']:,.1f}; "
            f"{waic['p']:,.1f} effective parameters). Higher is better."
        ]
        warning = fit.score("waic").warning
        sections.append(lines + ([f"  {warning}"] if warning else []))
    dropped = f" ({summary['n_dropped']:,} more were dropped)" if summary["n_dropped"] else ""
    run = [
        f"Model {summary['model']}, {counted(summary['n_subjects'], 'subject')}{dropped}. "
        f"{counted(summary['chains'], 'chain')} of {counted(summary['sweeps'], 'sweep')} "
        f"({counted(summary['draws'], 'draw')} kept from each), in {summary['seconds']:,.1f} s."
    ]
    return [*sections, run + ([f"The run is in {fit.path}"] if fit.path is not None else [])]


def _clusters(fit: Fitted, summary: dict[str, Any]) -> list[str]:
    sizes, large = summary["cluster_sizes"], summary["n_large_clusters"]
    chance = fit.n_clusters()["large"].get(large, 0.0)
    lines = [
        f"{counted(large, 'cluster')} with at least 5% of the subjects "
        f"(posterior probability of that count: {chance:.2f})."
    ]
    certainty = fit.cluster_table().groupby("cluster")["probability"].mean()
    width = len(f"{sizes[0]:,}")
    for j, size in enumerate(sizes[:large], 1):
        lines.append(
            f"  cluster {j:<{len(str(large))}}  {size:>{width},} subjects  "
            f"{size / summary['n_subjects']:>4.0%}  mean certainty {certainty[j]:.2f}"
        )
    if small := sizes[large:]:
        lines.append(
            f"  and {counted(len(small), 'small cluster')}, of {counted(sum(small), 'subject')}"
        )
    merged = ", twins merged" if summary["model"] in ("lsb", "dp") else ""
    return [*lines, f"Binder cluster sizes{merged}: {', '.join(map(str, sizes))}"]


def comparison_text(table: pd.DataFrame) -> str:
    """What `lsbvar compare` prints, from the table of `lsbvar.compare`."""
    criterion = table.attrs.get("criterion", "waic")
    title = CRITERIA.get(criterion, f"{criterion} cross-validation")
    shown = table.reset_index().assign(converged=["yes" if c else "NO" for c in table["converged"]])
    shown.insert(0, "rank", shown.pop("rank"))
    best, second = table.index[:2]
    gap, error = -table["difference"].iloc[1], table["difference_se"].iloc[1]
    reading = (
        f"{best} predicts better than {second}"
        if gap > max(2 * error, 4.0)  # a gap under 4 is too small for its error to be trusted
        else f"The data do not clearly separate {best} from {second}"
    )
    return "\n".join(
        [
            f"Ranked by {title}. A higher elpd is better.",
            "",
            shown.to_string(index=False, float_format="{:.1f}".format),
            "",
            f"{reading}: the gap is {abs(gap):.1f}, with standard error {error:.1f}.",
        ]
    )


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str] | IO[str]) -> None:
    """Write a table without its index. Text that a spreadsheet would run gets a leading `'`."""
    safe = table.set_axis([_as_text(name) for name in table.columns], axis=1)
    words = set(safe.columns)
    for j, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            codes, cells = pd.factorize(table.iloc[:, j], use_na_sentinel=False)
            texts = np.array([_as_text(cell) for cell in cells], dtype=object)
            safe.isetitem(j, texts[codes])
            words.update(texts)
    # Where a spreadsheet also splits on these, what follows one would begin a cell of its own.
    split = any(isinstance(word, str) and re.search(r"[;\t\r]", word) for word in words)
    quoting = csv.QUOTE_NONNUMERIC if split else csv.QUOTE_MINIMAL
    if not isinstance(path, str | os.PathLike):
        safe.to_csv(path, index=False, lineterminator="\n", quoting=quoting)
        return
    # Opened here, since pandas would take a URL for a place to upload to.
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        safe.to_csv(file, index=False, lineterminator="\n", quoting=quoting)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
