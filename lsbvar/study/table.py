"""The study's Table 1, with the oracle and the published figures beside ours."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# From the paper's Table 1, where each cell is one data set: OOS and INS (mean, sd), then ARI.
PUBLISHED = {
    ("I", "lsb"): (7.5, 6.6, 3.45, 3.12, 1.0),
    ("I", "dp"): (65.41, 58.8, 3.43, 3.02, 1.0),
    ("II", "lsb"): (5.8, 3.3, 3.9, 8.4, 0.98),
    ("II", "dp"): (41.9, 23.5, 4.0, 8.5, 0.9),
    ("III", "lsb"): (91, 141, 60.7, 114, 1.0),
    ("III", "dp"): (623, 1604, 60.4, 113, 1.0),
}
_PUBLISHED_COLUMNS = ("oos_mean", "oos_sd", "ins_mean", "ins_sd", "ari")
_AVERAGED = ("oos_coverage", "ins_coverage", "ari", "ari_unmerged")


def study_table(study: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario and model, from its finished replicates.

    The mean, sd and median of the errors are over the subjects of all replicates together.
    Coverage and ARI are means over replicates, and `max_rhat` is the median replicate's.
    """
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for key in pd.MultiIndex.from_product([study.indexes["scenario"], study.indexes["model"]]):
        cells = study.sel(scenario=key[0], model=key[1])
        cells = cells.isel(replicate=cells["seconds"].notnull())
        row: dict[str, Any] = {"replicates": cells.sizes["replicate"]}
        for task in ("oos", "ins"):
            errors = pd.Series(cells[f"{task}_error"].to_numpy().ravel())
            figures = {"mean": errors.mean(), "sd": errors.std(), "median": errors.median()}
            row |= {f"{task}_{name}": value for name, value in figures.items()}
        row |= {name: cells[name].to_series().mean() for name in _AVERAGED}
        row["max_rhat"] = cells["max_rhat"].to_series().dropna().median()
        published = PUBLISHED.get(key, [np.nan] * len(_PUBLISHED_COLUMNS))
        row |= {f"published_{c}": v for c, v in zip(_PUBLISHED_COLUMNS, published, strict=True)}
        rows[key] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["scenario", "model"])


def study_text(study: xr.Dataset) -> str:
    """`study_table` as two Markdown tables that also read well in a terminal."""
    table = study_table(study)
    errors, rest = [], []
    for (scenario, model), row in table.iterrows():
        names = {"scenario": scenario, "model": model}
        errors.append(
            {
                **names,
                "OOS": _spread(row, "oos", _figures),
                "OOS median": _figures(row["oos_median"]),
                "OOS published": _spread(row, "published_oos", "{:g}".format),
                "INS": _spread(row, "ins", _figures),
                "INS published": _spread(row, "published_ins", "{:g}".format),
            }
        )
        rest.append(
            {
                **names,
                "ARI": _shown(row["ari"], ".3f"),
                "unmerged": _shown(row["ari_unmerged"], ".3f"),
                "published": _shown(row["published_ari"], ".2f"),
                "OOS 95%": _shown(row["oos_coverage"], ".1%"),
                "INS 95%": _shown(row["ins_coverage"], ".1%"),
                "R-hat": _shown(row["max_rhat"], ".2f"),
                "replicates": _shown(row["replicates"], ".0f"),
            }
        )
    fits = (
        "Each fit: {subjects} subjects, {components} components, covariates={covariates},\n"
        "{chains} chain(s) of {warmup} + {draws} × {thin} {sweep} sweeps. Seed {seed}."
    ).format_map(study.attrs)
    return "\n\n".join(
        [
            "Squared error of the median forecast, mean ± sd over subjects: new subjects (OOS),\n"
            "and fitted ones cut after visit 5 (INS). The oracle knows the true parameters.",
            _markdown(errors),
            "Adjusted Rand index of the Binder partition, with and without merging twins; the\n"
            "coverage of the 95% bands; and a fit's largest R-hat, in the median replicate.",
            _markdown(rest),
            fits,
        ]
    )


def _shown(value: float, form: str) -> str:
    return "" if np.isnan(value) else format(value, form)


def _figures(value: float) -> str:
    return _shown(value, ".2f" if value < 10 else ".1f" if value < 100 else ".0f")


def _spread(row: pd.Series, prefix: str, show: Callable[[float], str]) -> str:
    mean, sd = row[f"{prefix}_mean"], row[f"{prefix}_sd"]
    return "" if np.isnan(mean) else f"{show(mean)} ± {show(sd)}"


def _markdown(rows: list[dict[str, str]]) -> str:
    widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in rows[0]}
    header = {name: name for name in widths}
    rule = {name: "-" * width for name, width in widths.items()}
    return "\n".join(
        "| " + " | ".join(row[name].ljust(width) for name, width in widths.items()) + " |"
        for row in [header, rule, *rows]
    )
