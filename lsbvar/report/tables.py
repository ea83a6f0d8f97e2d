"""The report's tables: the fit's own, with numbers written for a reader."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar import words
from lsbvar.report.answers import SURE
from lsbvar.report.figures.groups import Shown, result
from lsbvar.report.figures.networks import LAGGED, clear
from lsbvar.report.figures.parameters import changes_with_time
from lsbvar.report.figures.time_axis import TimeAxis
from lsbvar.report.page import Page
from lsbvar.words import value_text

if TYPE_CHECKING:
    from lsbvar.result import Fit

_WORST = 10
_TIMES = 5  # at which a curve is tabulated
_MOST_COLUMNS = 8  # of clusters
_MOST_EDGES = 60
_ESTIMATE = "Median (95% interval)"


def _estimates(table: pd.DataFrame) -> list[str]:
    return [words.interval(*row) for row in table[["median", "lower95", "upper95"]].to_numpy()]


def _by_cluster(table: pd.DataFrame, keys: dict[str, str], shown: Shown) -> pd.DataFrame:
    """A row for each value of the `keys`, under their headings, and a column for each cluster."""
    cells = table.assign(text=[text.replace(" (", "\n(") for text in _estimates(table)])
    rows = table[list(keys)].drop_duplicates()
    for group in shown.single:
        own = cells.loc[cells["cluster"] == group.number, [*keys, "text"]]
        rows = rows.merge(own.rename(columns={"text": group.name}), how="left", on=list(keys))
    rows = rows.fillna("–").rename(columns=keys)
    return rows


def _few_times(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """The rows at a few evenly spaced times, with those in words, and the rows that have none."""
    time, every = TimeAxis(fit.panel), table["time"].dropna().unique()
    kept = every[np.unique(np.linspace(0, len(every) - 1, _TIMES).round().astype(int))]
    texts = dict(zip(kept, map(time.text, time.place(kept)), strict=True))
    rows = table[table["time"].isin(kept) | table["time"].isna()]
    return rows.assign(time=[texts.get(when, "the same visit") for when in rows["time"]])


def curves(page: Page, fit: Fit) -> None:
    shown = Shown(fit, _MOST_COLUMNS + 1)
    table = _few_times(shown.table("cluster_curves"), fit)
    table = table.sort_values(
        "response", kind="stable", key=lambda c: c.map(fit.panel.responses.index)
    )
    rows = _by_cluster(table, {"response": "Response", "time": TimeAxis(fit.panel).label}, shown)
    caption = "Posterior medians with 95% intervals. fit.cluster_curves() has every time."
    page.table("The mean curves", caption, rows, figures=rows.columns[1:], folded=True)


def classification(page: Page, fit: Fit) -> None:
    shown = Shown(fit)
    table, certainty = shown.table("classification"), shown.table("cluster_table")["probability"]
    placed = [(certainty.to_numpy()[group.rows] >= SURE).mean() for group in shown.single]
    table = table.iloc[: len(placed)]
    odds = table["odds_of_correct_classification"]
    rows = pd.DataFrame(
        {
            "Cluster": table["cluster"],
            "Subjects": [f"{size:,}" for size in table["size"]],
            "Share": table["share"].map(words.percent),
            "Estimated share": table["estimated_share"].map(words.percent),
            "Mean probability": table["mean_probability"].map(words.percent),
            f"At least {SURE:.0%} sure": [words.percent(share) for share in placed],
            "Odds of correct classification": [
                ">999" if v > 999 else words.number(v, 2) for v in odds
            ],
        }
    )
    caption = (
        f"Entropy is {fit.entropy():.2f}. Journals commonly look for mean probabilities above 70%, "
        "odds above 5, and shares near the estimated ones. From fit.classification(); a run's "
        "clusters.csv lists every subject."
    )
    page.table("How well the clusters classify", caption, rows, figures=rows.columns)

    matrix = pd.DataFrame({"Assigned to": [f"Cluster {number}" for number in table["cluster"]]})
    for name in [*table["cluster"], "other"]:
        matrix[str(name).capitalize()] = table[f"probability_{name}"].map(words.percent)
    caption = "Each row gives its subjects' mean probability of every cluster."
    page.table("Where the doubt lies", caption, matrix, figures=matrix.columns[1:], folded=True)


def distances(page: Page, fit: Fit) -> None:
    pairs = fit.distinctness().pairs
    readings = {
        "apart": "Few lie between",
        "overlap": "They overlap",
        "blend": "They blend into one",
    }
    rows = pd.DataFrame(
        {
            "Clusters": [f"{a} and {b}" for a, b in pairs[["cluster_a", "cluster_b"]].to_numpy()],
            "Distance": [">6" if far > 6 else f"{far:.1f}" for far in pairs["distance"]],
            "Their subjects": pairs["reading"].map(readings),
        }
    )
    caption = "In standard deviations of their own subjects. From fit.distinctness()."
    page.table("How far apart the clusters lie", caption, rows, figures=["Distance"], folded=True)


def characteristics(page: Page, fit: Fit) -> None:
    shown = Shown(fit, _MOST_COLUMNS + 1)
    headings: dict[int | str, str] = {"all": f"All\nn = {len(fit.panel.subjects):,}"}
    for group in shown.groups if len(shown.groups) > 1 else ():
        if group.apart or not group.pooled:
            name = group.short if group.apart else group.name.replace(" ", "\N{NO-BREAK SPACE}")
            headings["apart" if group.apart else group.number] = f"{name}\n{group.size}"
    table, rows = shown.table("characteristics"), []
    for (name, level), own in table.groupby(["variable", "level"], sort=False, dropna=False):
        own = own.set_index("cluster").loc[list(headings)]
        if pd.isna(level):
            means, sds = (words.alike(own[c], own.at["all", "sd"]) for c in ("mean", "sd"))
            rows.append([name, *(f"{mean} ({sd})" for mean, sd in zip(means, sds, strict=True))])
        else:
            cells = zip(own["n"], own["percent"] / 100, strict=True)
            rows.append([f"{name}: {level}", *(f"{n:,} ({words.percent(p)})" for n, p in cells)])
    frame = pd.DataFrame(rows, columns=["", *headings.values()])
    caption = "Mean (standard deviation), or count (percentage). From fit.characteristics()."
    page.table("Baseline characteristics", caption, frame, figures=frame.columns[1:], open_rows=25)


def odds_ratios(page: Page, fit: Fit) -> None:
    shown = Shown(fit, _MOST_COLUMNS + 1)
    if (table := shown.table("odds_ratios", reference=1)).empty:
        return
    rows = pd.DataFrame({"For": table.loc[table["cluster"] == 2, "per"].to_numpy()})
    for group in shown.single[1:]:
        ends = table.loc[table["cluster"] == group.number, ["median", "lower95", "upper95"]]
        rows[group.name] = [words.ratio(*row).replace(" (", "\n(") for row in ends.to_numpy()]
    caption = "Against cluster 1, with 95% intervals. From fit.odds_ratios(reference=1)."
    page.table("Odds ratios of membership", caption, rows, figures=rows.columns[1:], folded=True)


def dynamics(page: Page, fit: Fit) -> None:
    shown = Shown(fit, _MOST_COLUMNS + 1)
    rows = _by_cluster(
        shown.table("cluster_dynamics"), {"lagged": "Previous", "response": "On"}, shown
    )
    caption = 'Medians with 95% intervals. From fit.cluster_dynamics("main").'
    page.table("Each cluster's Φ", caption, rows, figures=rows.columns[2:], folded=True)


def edges(page: Page, fit: Fit) -> None:
    shown = Shown(fit, _MOST_COLUMNS + 1)
    table = shown.table("cluster_networks")
    table = table[(table["network"] == LAGGED) & (table["cluster"] <= len(shown.single))]
    size = (
        (table["median"].abs() * clear(table))
        .groupby([table["source"], table["target"]])
        .transform("max")
    )
    order = size[size > 0].sort_values(ascending=False, kind="stable").index
    if order.empty:
        return
    table = table.loc[order].head(_MOST_EDGES * len(shown.single))
    rows = _by_cluster(table, {"source": "From", "target": "To"}, shown)
    caption = (
        "Standardised, as medians with 95% intervals: the strongest of those that are clear of 0 "
        "in some cluster. fit.cluster_networks() has every edge of both networks."
    )
    page.table("The lagged effects", caption, rows, figures=rows.columns[2:], folded=True)


def membership(page: Page, fit: Fit) -> None:
    main = Shown(fit, 7)
    if (table := main.table("membership")).empty:
        return
    shown = [group.number for group in main.single]
    first = table[table["cluster"] == 1]
    rows = pd.DataFrame(
        {"Covariate": list(first["covariate"]), "Value": [words.level(v) for v in first["value"]]}
    )
    for cluster in shown:
        ends = table.loc[table["cluster"] == cluster, ["mean", "lower95", "upper95"]].to_numpy()
        rows[f"Cluster {cluster}"] = ["{:.0f} ({:.0f}–{:.0f})".format(*row) for row in 100 * ends]
    caption = (
        "Percentages with 95% intervals; a numeric covariate is set to its 10th, 50th and 90th "
        "percentiles. What a row lacks of 100 belongs to other clusters. From "
        'fit.membership(loss="main").'
    )
    page.table("The chance of each cluster", caption, rows, figures=rows.columns[2:], folded=True)


def tests(page: Page, fit: Fit, *, responses: bool) -> None:
    shown = Shown(fit)
    table = shown.table("cluster_tests")
    note, table = table.attrs["note"], table[table["cluster_b"] <= shown.clustering.main]
    if not responses:
        table = table[table["kind"] != "response"]
    if table.empty:
        return
    if (table["cluster_b"] > 5).any():
        table, note = table[table["cluster_b"] <= 5], f"{note} The five largest clusters are shown."
    table = table.assign(response=table["kind"] == "response")
    rows = pd.DataFrame()
    for (a, b), pair in table.groupby(["cluster_a", "cluster_b"]):
        pair = pair.sort_values("response", kind="stable")
        if rows.empty:
            rows["Variable"] = list(pair["variable"])
            rows["Visit"] = [
                value_text(visit) if is_response else ""
                for visit, is_response in zip(pair["visit"], pair["response"], strict=True)
            ]
            rows["Test"] = [test.replace("chi-squared", "χ²") for test in pair["test"]]
        rows[f"{a} and {b}"] = [words.p_value(p) for p in pair["p_value"]]
    caption = f'{note} KS is Kolmogorov–Smirnov. From fit.cluster_tests(loss="main").'
    title = "P-values for each pair of clusters"
    figures = rows.columns[3:]
    rows = rows if responses else rows.drop(columns="Visit")
    page.table(title, caption, rows, figures=figures, folded=True)


def coefficients(page: Page, fit: Fit) -> None:
    table, when = result(fit, "coefficients"), {}
    if changes_with_time(table):
        table = _few_times(table, fit)
        when = {TimeAxis(fit.panel).label: table["time"]}
    ends = table[["lower80", "upper80", "lower95", "upper95"]].to_numpy()
    rows = pd.DataFrame(
        {
            "Effect on": table["response"],
            "Of": table["per"],
            **when,
            _ESTIMATE: _estimates(table),
            "80% interval": [" to ".join(words.alike(row[:2], row[3] - row[2])) for row in ends],
        }
    )
    caption = "From fit.coefficients()" + ", which has every time" * bool(when) + "."
    page.table("The covariates' effects", caption, rows, figures=rows.columns[2:], folded=True)


def checks(page: Page, fit: Fit) -> None:
    table = result(fit, "checks").dropna(subset="value")
    excess = table["value"].abs() / table["limit"]
    worst = table.loc[excess.groupby(table["check"], sort=False).idxmax()]
    rows = pd.DataFrame(
        {
            "Check": [text[0].upper() + text[1:] for text in worst["statistic"]],
            "Response": worst["response"],
            "Value": [words.number(value, 2) for value in worst["value"]],
            "Limit": [words.number(value, 2) for value in worst["limit"]],
            "Result": np.where(worst["misfit"], "Misfit", "Passes"),
        }
    )
    caption = (
        "Each check, on the response that does worst in it. A value further from 0 than its limit "
        "is a misfit. fit.checks() lists every response."
    )
    page.table("The checks", caption, rows, figures=["Value", "Limit"], folded=True)


def diagnostics(page: Page, fit: Fit) -> None:
    table = fit.diagnosis.table.dropna(subset="rhat")
    if table.empty:
        return
    worst = table.groupby("variable", sort=False).head(3).head(_WORST)
    rows = pd.DataFrame(
        {
            "Quantity": worst["quantity"],
            "R-hat": [words.rhat(value) for value in worst["rhat"]],
            "Effective draws": [f"{value // 1:,.0f}" for value in worst["ess"]],
        }
    )
    caption = f"At most three of a kind. fit.diagnostics() lists all {len(table):,}."
    page.table("The least settled quantities", caption, rows, figures=rows.columns[1:], folded=True)


def moves(page: Page, fit: Fit) -> None:
    if "sample_stats" not in fit.tree.children:
        return
    stats = fit.tree["sample_stats"].dataset
    accepted = stats["acceptance"].mean(["chain", "draw"]).to_series().dropna()
    rows = pd.DataFrame(
        {"Move": accepted.index.str.capitalize(), "Accepted": list(map(words.percent, accepted))}
    )
    caption = (
        "A rejected move costs time, and never makes the answer wrong. Births and splits are "
        "rarely accepted once the clusters have settled. A trajectory diverged in "
        f"{words.percent(float(stats['diverging'].mean()))} of draws. From the run's sample_stats."
    )
    if not rows.empty:
        page.table("The sampler's moves", caption, rows, figures=["Accepted"], folded=True)
