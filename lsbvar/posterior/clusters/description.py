"""The tables that describe a partition in a paper: how well it classifies, and who is in it.

They are those of the GRoLTS checklist (van de Schoot et al. 2017).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsbvar.arrays import quantiles

if TYPE_CHECKING:
    from lsbvar.posterior.clusters.partition import Clustering
    from lsbvar.posterior.draws import Draws

_CHARACTERISTICS = [
    *("variable", "level", "cluster", "n", "percent"),
    *("mean", "sd", "lower_quartile", "median", "upper_quartile"),
]


def among_main(clustering: Clustering, chances: np.ndarray) -> np.ndarray:
    """(N, main clusters) the probabilities, given that a subject is in one of those."""
    main = chances[:, : clustering.main]
    total = main.sum(axis=1, keepdims=True)
    return np.divide(main, total, out=np.full_like(main, 1 / clustering.main), where=total > 0)


def entropy(clustering: Clustering) -> float:
    """1 − ∑ −p log p / (n log K), over the subjects of the main clusters. NaN for one cluster."""
    if clustering.main == 1:
        return math.nan
    p = among_main(clustering, clustering.probabilities)[clustering.assignment < clustering.main]
    doubt = -(p * np.log(np.where(p > 0, p, 1.0))).sum(axis=1).mean()
    return max(1 - float(doubt) / math.log(clustering.main), 0.0)


def classification(clustering: Clustering) -> pd.DataFrame:
    """See `Fit.classification`."""
    count, chances = clustering.main, clustering.probabilities
    matrix = np.stack([chances[clustering.assignment == j].mean(axis=0) for j in range(count)])
    own, share = matrix.diagonal(), chances[:, :count].mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = own / (1 - own) / (share / (1 - share))
    return pd.DataFrame(
        {
            "cluster": np.arange(1, count + 1),
            "size": clustering.sizes[:count],
            "share": clustering.sizes[:count] / len(chances),
            "estimated_share": share,
            "mean_probability": own,
            "odds_of_correct_classification": odds if count > 1 else np.nan,
            **{f"probability_{j + 1}": matrix[:, j] for j in range(count)},
            "probability_other": matrix[:, count:].sum(axis=1),
        }
    )


def subject_table(binder: Clustering, main: Clustering) -> pd.DataFrame:
    """What `clusters.csv` holds: `cluster_table()`, and then the main clusters."""
    chances, leading = main.probabilities, main.cluster_table()
    table = binder.cluster_table().assign(
        main_cluster=leading["cluster"],
        main_probability=leading["probability"],
        apart=main.assignment >= main.main,
        **{f"probability_{j + 1}": chances[:, j] for j in range(main.main)},
        probability_other=chances[:, main.main :].sum(axis=1),
    )
    return main.labelled(table)


def characteristics(clustering: Clustering) -> pd.DataFrame:
    """See `Fit.characteristics`."""
    assignment, count = clustering.assignment, clustering.main
    groups: dict[int | str, np.ndarray] = {"all": assignment >= 0}
    groups |= {j + 1: assignment == j for j in range(count)}
    if (assignment >= count).any():
        groups["apart"] = assignment >= count
    rows: list[dict[str, Any]] = []
    for name, values in _variables(clustering.draws):
        if isinstance(values.dtype, pd.CategoricalDtype):
            for level in values.cat.categories:
                for cluster, members in groups.items():
                    held = (values == level).to_numpy()[members]
                    cells = {"n": int(held.sum()), "percent": 100 * held.mean()}
                    rows.append({"variable": name, "level": level, "cluster": cluster, **cells})
        else:
            for cluster, members in groups.items():
                cells = _spread(values[members].dropna())
                rows.append({"variable": name, "level": None, "cluster": cluster, **cells})
    table = pd.DataFrame(rows, columns=_CHARACTERISTICS)
    return table.assign(level=pd.Series([row["level"] for row in rows], dtype=object))


def is_indicator(covariate: pd.Series) -> bool:
    """A covariate of 0 and 1 reads as two levels, though it is fitted as a number."""
    return pd.api.types.is_float_dtype(covariate) and set(covariate.unique()) == {0, 1}


def _variables(run: Draws) -> Iterator[tuple[str, pd.Series]]:
    panel = run.panel
    for name, column in panel.covariates.items():
        yield str(name), column.astype(int).astype("category") if is_indicator(column) else column
    first = panel.y[np.arange(len(panel.y)), panel.start]
    for a, name in enumerate(panel.responses):
        if run.specification.structure.base == "diary":  # one beep says little of a person
            yield f"mean {name}", pd.DataFrame(panel.y[..., a]).mean(axis=1)
        else:
            yield f"{name} at the first visit", pd.Series(first[:, a])
    yield "visits observed", pd.Series(np.isfinite(panel.y).any(axis=2).sum(axis=1))


def _spread(values: pd.Series) -> dict[str, Any]:
    quartiles = quantiles(values.to_numpy(dtype=float), [0.25, 0.5, 0.75])
    cells = dict(zip(_CHARACTERISTICS[-3:], quartiles, strict=True))
    return {"n": len(values), "mean": values.mean(), "sd": values.std(), **cells}
