"""The report's tables: the fit's own, with numbers written for a reader."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from lsbvar import words
from lsbvar.report import shared
from lsbvar.report.answers import SURE
from lsbvar.report.figures.groups import cluster_groups
from lsbvar.report.page import Page
from lsbvar.words import value_text

if TYPE_CHECKING:
    from lsbvar.result import Fit

_WORST = 10
_ESTIMATE = "Median (95% interval)"


def _estimates(table: pd.DataFrame) -> list[str]:
    return [words.interval(*row) for row in table[["median", "lower95", "upper95"]].to_numpy()]


def clusters(page: Page, fit: Fit) -> None:
    certainty = fit.cluster_table()["probability"].to_numpy()
    rows = pd.DataFrame(
        {
            "Cluster": group.short,
            "Subjects": f"{len(group.rows):,}",
            "Share": words.percent(len(group.rows) / len(certainty)),
            "Mean certainty": words.percent(certainty[group.rows].mean()),
            f"At least {SURE:.0%} sure": words.percent((certainty[group.rows] >= SURE).mean()),
        }
        for group in cluster_groups(fit, None, 21)
    )
    caption = (
        "A subject's certainty is its posterior probability of belonging to its cluster. "
        "fit.cluster_table(), and a run's clusters.csv, list every subject."
    )
    page.table("The clusters", caption, rows, figures=rows.columns)


def dynamics(page: Page, fit: Fit) -> None:
    table = shared.cluster_dynamics(fit)
    rows = pd.DataFrame(
        {
            "Cluster": table["cluster"],
            "Subjects": table["size"],
            "Previous": table["lagged"],
            "On": table["response"],
            _ESTIMATE: _estimates(table),
        }
    )
    caption = "From fit.cluster_dynamics()."
    page.table("Each cluster's Φ", caption, rows, figures=[_ESTIMATE], folded=True)


def membership(page: Page, fit: Fit) -> None:
    table = shared.membership(fit)
    if table.empty or fit.partition().max() == 1:
        return
    shown = [group.numbers[0] for group in cluster_groups(fit, None, 7) if not group.pooled]
    first = table[table["cluster"] == 1]
    rows = pd.DataFrame(
        {"Covariate": list(first["covariate"]), "Value": [words.level(v) for v in first["value"]]}
    )
    for cluster in shown:
        ends = table.loc[table["cluster"] == cluster, ["mean", "lower95", "upper95"]].to_numpy()
        rows[f"Cluster {cluster}"] = ["{:.0f} ({:.0f}–{:.0f})".format(*row) for row in 100 * ends]
    caption = (
        "Percentages with 95% intervals; a numeric covariate is set to its 10th, 50th and 90th "
        "percentiles. What a row lacks of 100 belongs to other clusters. From fit.membership()."
    )
    page.table("The chance of each cluster", caption, rows, figures=rows.columns[2:], folded=True)


def tests(page: Page, fit: Fit) -> None:
    table = shared.cluster_tests(fit)
    if table.empty:
        return
    note = table.attrs["note"]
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
    caption = f"{note} KS is Kolmogorov–Smirnov. From fit.cluster_tests()."
    title = "P-values for each pair of clusters"
    page.table(title, caption, rows, figures=rows.columns[3:], folded=True)


def coefficients(page: Page, fit: Fit) -> None:
    table = shared.coefficients(fit)
    ends = table[["lower80", "upper80", "lower95", "upper95"]].to_numpy()
    rows = pd.DataFrame(
        {
            "Matrix": table["matrix"].replace("Gamma", "Γ"),
            "Effect on": table["response"],
            "Of": table["per"],
            _ESTIMATE: _estimates(table),
            "80% interval": [" to ".join(words.alike(row[:2], row[3] - row[2])) for row in ends],
        }
    )
    caption = "From fit.coefficients()."
    page.table("B and Γ", caption, rows, figures=rows.columns[3:], folded=True)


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
