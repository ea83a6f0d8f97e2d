"""The page to read before fitting, and the account of the data that both pages give."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lsbvar import words
from lsbvar.data.notes import WARNING
from lsbvar.data.panel import Panel
from lsbvar.report import gallery
from lsbvar.report.figures.inputs import Derived
from lsbvar.report.figures.marks import BOXES
from lsbvar.report.figures.time_axis import TimeAxis
from lsbvar.report.page import Page
from lsbvar.text import counted

_MOST_RESPONSES = 4  # that get a figure of their own against the covariates


def exploration_page(panel: Panel, derived: Derived) -> Page:
    page = Page(f"{words.listed(panel.responses, 4)} before fitting", overview(panel))
    describe_data(page, panel)

    page.section("responses", "Responses")
    page.figure(
        "Trajectories",
        "Each thin line is one subject.",
        gallery.observed_trajectories,
        panel,
        derived=derived,
    )
    if TimeAxis(panel).dense:
        page.figure(
            "How the subjects differ",
            "structure=diary gives each subject its own mean and variability, so that neither "
            "decides the clusters. An item that a subject never changes shows no dynamics.",
            gallery.subject_levels,
            panel,
        )
    page.figure(
        "Each visit against the one before",
        "The model draws straight lines through these clouds. A bend, or a spread that grows with "
        "the value, suggests taking logarithms. The grey line marks no change.",
        gallery.lag_scatter,
        panel,
    )

    page.section("covariates", "Covariates")
    if panel.covariates.columns.empty:
        page.text("There are no baseline covariates.")
    else:
        _covariates(page, panel)

    page.section("prior", "Prior on the clusters")
    page.figure(
        "Clusters expected before seeing the responses",
        "Simulated on these subjects' covariates, for several values of prior.alpha_var (σ²α). "
        "Set it, or prior.expected_clusters, if you have a view; by default each covariate's "
        f"scale is learnt from the data. {BOXES}",
        gallery.prior_clusters,
        panel,
    )
    return page


def _covariates(page: Page, panel: Panel) -> None:
    page.figure(
        "Correlations of numeric covariates",
        "Pearson's coefficient. The effects of two covariates near ±1 are hard to tell apart.",
        gallery.correlations,
        panel,
    )
    page.figure("Numeric by categorical covariates", BOXES, gallery.covariate_boxes, panel)
    dense = TimeAxis(panel).dense
    which = "Each subject's mean" if dense else "At the first visits where it was measured"
    for response in panel.responses[:_MOST_RESPONSES]:
        page.figure(
            f"{'Mean' if dense else 'Early'} {response} against the covariates",
            f"{which}. Lines are least-squares fits. {BOXES}",
            gallery.response_by_covariate,
            panel,
            response=response,
        )
    if rest := panel.responses[_MOST_RESPONSES:]:
        page.text(f"lsbvar.plots.response_by_covariate draws the same for {words.listed(rest)}.")


def overview(panel: Panel) -> str:
    time, subjects = TimeAxis(panel), counted(len(panel.subjects), "subject")
    last = time.x.max() // 1 if panel.coding["clock"].get("beeps") else time.x.max()
    span = f"from {time.label} {time.text(time.x.min())} to {time.text(last)}"
    if not time.pooled:
        return f"{subjects}, up to {counted(len(panel.times), 'visit')} {span}."
    visits = np.isfinite(panel.y).any(axis=2).sum(axis=1)
    counts = " to ".join(dict.fromkeys(f"{count:,}" for count in (visits.min(), visits.max())))
    return f"{subjects} with {counts} visits each{' at their own times' * time.exact}, {span}."


def describe_data(page: Page, panel: Panel, *, always_plot: bool = True) -> None:
    """The section on what was read, what is missing and who was dropped."""
    page.cautions += [
        note.removeprefix(WARNING) for note in panel.notes if note.startswith(WARNING)
    ]
    page.section("data", "Data")
    with page.part("What was read"):
        page.verbatim(panel.describe())
    exact = panel.exact_times is not None
    if always_plot or exact or np.isnan(panel.y).any():
        above = "how many values fall at each time" if exact else "the share measured at each visit"
        page.figure(
            "When the subjects were seen" if exact else "Missing values",
            f"Above, {above}. Below, a row for each subject, longest follow-up first. The model "
            "takes values to be missing at random.",
            gallery.missing_values,
            panel,
        )
    if panel.dropped.empty:
        return
    dropped = panel.dropped.iloc[:, :2].to_numpy(object)
    page.table(
        f"{counted(len(dropped), 'subject')} dropped",
        "They take no part in any figure or estimate. In Python, panel.dropped lists them.",
        pd.DataFrame(dropped, columns=[panel.id_name, "Reason"]),
    )
