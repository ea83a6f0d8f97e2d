"""The report of a fit: answers first, then the evidence for each, the data and the methods."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lsbvar import words
from lsbvar.posterior.checks.misfit import misfits
from lsbvar.posterior.checks.replicates import DRAWS
from lsbvar.posterior.diagnostics.verdict import judge
from lsbvar.report import answers, gallery, methods, tables
from lsbvar.report.exploration import describe_data, overview
from lsbvar.report.figures.inputs import Derived
from lsbvar.report.fit_answer import fit_answer
from lsbvar.report.page import Alert, Page

if TYPE_CHECKING:
    from lsbvar.result import Fit


def results_page(fit: Fit, derived: Derived) -> Page:
    panel, model = fit.panel, fit.draws.model
    subtitle = f"{methods.MODELS[model]} ({model}) of {overview(panel)}"
    if dropped := len(panel.dropped):
        subtitle += f" Another {dropped:,} {'was' if dropped == 1 else 'were'} dropped."
    page = Page(f"Trajectories of {words.listed(panel.responses, 4)}", subtitle)
    # Stands if the verdict itself fails: a page without one must not look like a sound run's.
    page.alert = Alert("Convergence could not be checked. Do not rely on these results.", [], [])
    with page.part("Whether the chains agree"):
        verdict = judge(fit)
        page.answers.append(answers.chains_answer(fit, verdict))
        page.cautions += verdict.warnings
        alert = Alert(verdict.headline, verdict.findings, verdict.advice)
        page.alert = None if verdict.converged else alert

    if fit.draws.count:
        _opening(page, fit)
        _clusters(page, fit, derived)
        _differences(page, fit)
        _effects(page, fit)
        _fit(page, fit, derived)
        _forecasts(page, fit, derived)
        _chains(page, fit)
    else:
        page.answers.clear()
    describe_data(page, panel, always_plot=False)
    _methods(page, fit)
    return page


def _opening(page: Page, fit: Fit) -> None:
    with page.part("How many clusters"):
        page.answers.append(answers.count_answer(fit))
    with page.part("How the clusters differ"):
        page.answers.append(answers.difference_answer(fit))
    with page.part("Whether the model fits"):
        page.answers.append(fit_answer(fit))


def _clusters(page: Page, fit: Fit, derived: Derived) -> None:
    page.section("clusters", "The clusters")
    page.text(
        "A cluster is a group of subjects that share the way in which one visit leads to the next. "
        "Its subjects may start from very different values."
    )
    page.figure(
        "Trajectories by cluster",
        "Observed values. Clusters are numbered from the largest.",
        gallery.trajectories,
        fit,
        derived=derived,
    )
    if fit.draws.model == "parametric":
        return
    if fit.partition().max() > 1:
        caption = "Observed values, of the subjects measured at each visit."
        page.figure(
            "The clusters side by side", caption, gallery.cluster_medians, fit, derived=derived
        )
    with page.part("The table of clusters"):
        tables.clusters(page, fit)
    page.figure(
        "The number of clusters",
        "Over the posterior draws. Clusters of one or two stray subjects come and go, so the "
        "count on the left is the one to report.",
        gallery.cluster_count,
        fit,
    )
    page.figure(
        "Who is clustered with whom",
        "Each row and column is a subject, the surest of each cluster first. Dark squares on a "
        "pale ground are distinct clusters; shade outside the squares shows which ones overlap.",
        gallery.similarity,
        fit,
    )


def _differences(page: Page, fit: Fit) -> None:
    several = fit.draws.model != "parametric"
    page.section("differences", "How they differ" if several else "Dynamics")
    at_mean = " Under linear_ddp, Φ is taken at the cluster's mean covariates."
    page.figure(
        "Each cluster's dynamics (Φ)",
        "The change in a response for one unit more of a response at the visit before. A grey "
        "line, where in view, marks carrying over unchanged (1) or no effect (0)."
        + at_mean
        * (fit.draws.model == "linear_ddp"),
        gallery.cluster_dynamics,
        fit,
    )
    with page.part("The table of Φ"):
        tables.dynamics(page, fit)
    if not several:
        return
    page.figure(
        "Responses compared at each visit",
        "Kolmogorov–Smirnov tests of the observed values. Darker cells are clearer differences; "
        "a blank one had too few subjects.",
        gallery.response_tests,
        fit,
    )
    page.figure("Covariates by cluster", "As observed.", gallery.covariates_by_cluster, fit)
    with page.part("The table of tests"):
        tables.tests(page, fit)
    page.figure(
        "The chance of each cluster, from covariates alone",
        "What it would be if every subject had this value of one covariate and kept its others: "
        "posterior means with 80% intervals. These are associations, not causes.",
        gallery.membership,
        fit,
    )
    with page.part("The table of membership"):
        tables.membership(page, fit)


def _effects(page: Page, fit: Fit) -> None:
    page.section("effects", "Shared effects")
    page.figure(
        "Effects of the covariates (B and Γ)",
        "What each adds to a response at every visit, given the visit before, in all clusters "
        "alike. A level is compared with the reference level, and a standardised covariate counts "
        "per standard deviation; the table gives each step, and the intercepts.",
        gallery.coefficients,
        fit,
    )
    with page.part("The table of B and Γ"):
        tables.coefficients(page, fit)


def _fit(page: Page, fit: Fit, derived: Derived) -> None:
    page.section("fit", "Checks of fit")
    with page.part("The misfits"):
        page.points(f"{misfit.summary} {misfit.detail}" for misfit in misfits(fit))
    page.figure(
        "One-step residuals by visit",
        "Each value less the model's prediction from the visits before, in standard deviations. "
        "If the model is right, the median and the edges of the bands follow the dotted lines.",
        gallery.residuals,
        fit,
    )
    page.figure(
        "Simulated against observed trajectories",
        f"{DRAWS} cohorts were simulated from the fit, each subject from its first visit and with "
        "the same gaps. If the model is right, the black lines mostly stay within the bands.",
        gallery.simulated_trajectories,
        fit,
        derived=derived,
    )
    with page.part("WAIC"):
        if fit.draws.count > 1:
            score = fit.score("waic")
            figures = [
                f"{value:,.1f}".replace("-", "−") for value in (score.elpd, score.se, score.p)
            ]
            page.text(
                "WAIC is {} (standard error {}; {} effective parameters). ".format(*figures)
                + "Higher is better, and it has meaning only beside other models of the same "
                f"data, which lsbvar compare ranks. {score.warning or ''}"
            )


def _forecasts(page: Page, fit: Fit, derived: Derived) -> None:
    page.section("forecasts", "Forecasts")
    page.figure(
        "Forecasts against what happened",
        "Well-observed subjects, picked at random from the largest clusters, and forecast as if "
        "new from the first half of their visits. The fit has seen their later visits, so this "
        "illustrates the bands and does not validate them.",
        gallery.forecasts,
        fit,
        derived=derived,
    )
    if fit.draws.model != "parametric":
        page.figure(
            "The dynamics of a new subject",
            "The predictive law of Φ before any visit is seen, for covariates like this cohort's. "
            "Clusters that lie far apart in an entry show as separate peaks.",
            gallery.predictive_phi,
            fit,
        )


def _chains(page: Page, fit: Fit) -> None:
    page.section("chains", "The chains")
    page.figure(
        "Traces and ranks",
        "The log-likelihood and the least settled quantities. Chains that agree overlap without "
        "drifting (left), and each has a level histogram of ranks (right, a row for each chain).",
        gallery.traces,
        fit,
    )
    with page.part("The table of diagnostics"):
        tables.diagnostics(page, fit)


def _methods(page: Page, fit: Fit) -> None:
    page.section("methods", "Methods")
    with page.part("The methods"):
        page.text(*methods.paragraphs(fit))
    page.text(f"Please cite: {methods.CITATION}")
    with page.part("The table of hyperparameters"):
        caption = "In the data's units. The run's constant_data group holds the full matrices."
        page.table("Hyperparameters", caption, methods.prior_table(fit), folded=True)
