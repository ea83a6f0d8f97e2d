"""The report of a fit: answers first, then the evidence for each, the data and the methods."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lsbvar import words
from lsbvar.posterior.checks.misfit import misfits
from lsbvar.posterior.checks.replicates import DRAWS
from lsbvar.posterior.diagnostics.verdict import judge
from lsbvar.report import answers, gallery, methods, tables
from lsbvar.report.contrast import difference_answer
from lsbvar.report.exploration import describe_data, overview
from lsbvar.report.figures import inputs
from lsbvar.report.figures.groups import Shown, result
from lsbvar.report.figures.inputs import Derived
from lsbvar.report.figures.parameters import changes_with_time
from lsbvar.report.page import Alert, Page

if TYPE_CHECKING:
    from lsbvar.result import Fit

_CHECKED = 3  # responses that the figures of fit show, when there are too many for all
_MANY = 6


def results_page(fit: Fit, derived: Derived) -> Page:
    panel = fit.panel
    subtitle = overview(panel)
    if dropped := len(panel.dropped):
        subtitle += f" Another {dropped:,} {'was' if dropped == 1 else 'were'} dropped."
    subtitle += f" {methods.label(fit)}"
    subject = "Dynamics" if inputs.is_diary(fit) else "Trajectories"
    page = Page(f"{subject} of {words.listed(panel.responses, 4)}", subtitle)
    if fit.draws.count:
        _opening(page, fit)
    # Stands if the verdict itself fails: a page without one must not look like a sound run's.
    page.alert = Alert("Convergence could not be checked. Do not rely on these results.", [], [])
    with page.part("Whether the chains agree"):
        verdict = judge(fit)
        if fit.draws.count:
            page.answers.append(answers.chains_answer(fit, verdict))
        page.cautions += verdict.warnings
        alert = Alert(verdict.headline, verdict.findings, verdict.advice)
        page.alert = None if verdict.converged else alert

    if fit.draws.count:
        several = Shown(fit).several
        if inputs.is_diary(fit):
            _networks(page, fit, several)
        else:
            _curves(page, fit, derived, several)
            _differences(page, fit, several)
        _sureness(page, fit, several)
        _members(page, fit, several)
        _effects(page, fit)
        _fit(page, fit, derived)
        _forecasts(page, fit, derived)
        _chains(page, fit)
    describe_data(page, panel, always_plot=False)
    if fit.draws.specification.structure.base == "growth" and panel.coding["trend"]:
        page.text("The trend was not used: under structure=growth the mean curve is free.")
    _methods(page, fit)
    return page


def _opening(page: Page, fit: Fit) -> None:
    with page.part("Whether the clusters are real"):
        page.answers.append(answers.real_answer(fit))
    if inputs.is_mixture(fit):
        with page.part("How many clusters"):
            page.answers.append(answers.count_answer(fit))
    with page.part("How the clusters differ"):
        if Shown(fit).several:
            page.answers.append(difference_answer(fit))
    with page.part("Whether the model fits"):
        page.answers.append(answers.fit_answer(fit))


def _curves(page: Page, fit: Fit, derived: Derived, several: bool) -> None:
    page.section("clusters", "The clusters" if several else "The cohort")
    if several:
        page.text(methods.meaning(fit))
    page.figure(
        "Mean curves over the paths",
        "Clusters are numbered from the largest, and each curve is for the mean covariates of the "
        "cluster's subjects. "
        * several
        + "The interval is that of the mean, and not the range of the subjects.",
        gallery.cluster_curves,
        fit,
    )
    with page.part("The table of curves"):
        tables.curves(page, fit)
    if derived:
        page.figure(
            "Derived quantities by cluster",
            "Worked out from the observed values.",
            gallery.trajectories,
            fit,
            derived=derived,
            responses=list(derived),
        )


def _differences(page: Page, fit: Fit, several: bool) -> None:
    if several:
        page.section("differences", "How they differ")
        page.figure(
            "The clusters side by side",
            "Estimated mean curves. The lower row takes off what the clusters have in common."
            + " Part of a gap may come from the clusters' different covariates."
            * (len(fit.panel.baseline) > 1),
            gallery.curve_differences,
            fit,
        )
    if several and fit.draws.specification.paper:
        page.figure(
            "Responses compared at each visit",
            "Kolmogorov–Smirnov tests of the observed values. Darker cells are clearer "
            "differences; a blank one had too few subjects.",
            gallery.response_tests,
            fit,
        )
    if not inputs.has_lag(fit):
        return
    specification = fit.draws.specification
    note = " Φ is taken at the cluster's mean covariates." * specification.mixture.modified
    if not specification.paper:
        net = ", and is net of a subject's own effects" * specification.structure.subject_effects
        note = f" Φ is averaged over the visits{net}."
    page.figure(
        "Each cluster's dynamics (Φ)" if several else "The dynamics (Φ)",
        "The change in a response for one unit more of a response at the visit before. A grey "
        "line, where in view, marks carrying over unchanged (1) or no effect (0)." + note,
        gallery.cluster_dynamics,
        fit,
    )
    with page.part("The table of Φ"):
        tables.dynamics(page, fit)


def _networks(page: Page, fit: Fit, several: bool) -> None:
    page.section("clusters", "The clusters' networks" if several else "The networks")
    if several:
        page.text(methods.meaning(fit))
    page.figure(
        "Lagged and same-time networks",
        "In a lagged (temporal) network an arrow is the standardised effect of one item on another "
        "at the next visit, and a loop is an item's own carry-over. In the same-time "
        "(contemporaneous) network a line is the partial correlation of what the visit before "
        "leaves unexplained. Both are within subjects, and neither shows a cause.",
        gallery.cluster_networks,
        fit,
    )
    page.section("differences", "Every edge")
    page.figure(
        "The networks as matrices",
        "The diagonal of a lagged matrix is each item's own carry-over.",
        gallery.network_matrices,
        fit,
    )
    with page.part("The table of edges"):
        tables.edges(page, fit)


def _sureness(page: Page, fit: Fit, several: bool) -> None:
    if not inputs.is_mixture(fit):
        return
    page.section("sureness", "How sure")
    if several:
        with page.part("The table of classification"):
            tables.classification(page, fit)
        with page.part("The table of distances"):
            tables.distances(page, fit)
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


def _members(page: Page, fit: Fit, several: bool) -> None:
    page.section("members", "Who is in them" if several else "The subjects")
    with page.part("The table of characteristics"):
        tables.characteristics(page, fit)
    if not several:
        return
    if len(fit.panel.membership) > 1:
        page.figure(
            "Odds ratios of membership",
            "From one regression on all the covariates, which allows for the doubt about who is in "
            "which cluster. These are associations, not causes.",
            gallery.odds_ratios,
            fit,
        )
        with page.part("The table of odds ratios"):
            tables.odds_ratios(page, fit)
    if len(fit.panel.membership) > 1 and inputs.by_covariates(fit):
        page.figure(
            "The chance of each cluster, from covariates alone",
            "What it would be if every subject had this value of one covariate and kept its "
            "others: posterior means with 80% intervals.",
            gallery.membership,
            fit,
        )
        with page.part("The table of membership"):
            tables.membership(page, fit)
    if not fit.panel.covariates.columns.empty:
        page.figure("Covariates by cluster", "As observed.", gallery.covariates_by_cluster, fit)
    if fit.draws.specification.paper or not fit.panel.covariates.columns.empty:
        with page.part("The table of tests"):
            tables.tests(page, fit, responses=fit.draws.specification.paper)


def _effects(page: Page, fit: Fit) -> None:
    if not (inputs.has_effects(fit) or fit.draws.specification.paper):
        return
    page.section("effects", "Shared effects")
    with page.part("The covariates' effects"):
        what = (
            "What each adds to a response at every visit, given the visit before, in all "
            "clusters alike"
        )
        if changes_with_time(result(fit, "coefficients")):
            what = "How far each moves a response's mean at each time, over all clusters"
        elif not fit.draws.specification.paper:
            what = "How far each moves a response's mean"
        page.figure(
            "Effects of the covariates",
            f"{what}. A level is compared with the reference level, and a "
            "standardised covariate counts per standard deviation; the table gives each step.",
            gallery.coefficients,
            fit,
        )
        tables.coefficients(page, fit)


def _fit(page: Page, fit: Fit, derived: Derived) -> None:
    page.section("fit", "Checks of fit")
    worst = None
    with page.part("The misfits"):
        page.points(" ".join([m.summary, m.detail, m.advice]) for m in misfits(fit))
        tables.checks(page, fit)
        worst = _worst_responses(fit)
    many = len(fit.panel.responses) > _MANY
    which = " These are the responses that do worst in the checks."
    page.figure(
        "One-step residuals over time",
        "Each value less the model's prediction from the visits before, on the scale of a "
        "standard normal. If the model is right, the median and the edges of the bands follow "
        "the dotted lines." + which * many,
        gallery.residuals,
        fit,
        responses=worst if many else None,
    )
    page.figure(
        "Skew, tails and each subject's noise",
        "Residuals that bend away from the dotted line at one end are skewed, and at both ends "
        "have heavy tails. Sizes that leave the grey band belong to subjects who are noisier, or "
        "steadier, than the model allows." + which * bool(worst),
        gallery.residual_shape,
        fit,
        responses=worst,
    )
    page.figure(
        "Simulated against observed trajectories",
        f"{DRAWS} cohorts were simulated from the fit, with the same subjects and the same gaps. "
        "If the model is right, the black lines mostly stay within the bands.",
        gallery.simulated_trajectories,
        fit,
        derived=derived,
        responses=[*worst, *(derived or ())] if many and worst else None,
    )
    with page.part("WAIC"):
        page.text(_score(fit))


def _score(fit: Fit) -> str:
    held_out = "lsbvar compare with criterion=forecast ranks any runs by held-out subjects."
    # With unseen noise scales, the stored likelihood is conditional on them, and WAIC misleads.
    if fit.draws.specification.scaled or fit.draws.count < 2:
        return f"These checks use the data that were fitted. {held_out}"
    score = fit.score("waic")
    figures = [f"{value:,.1f}".replace("-", "−") for value in (score.elpd, score.se, score.p)]
    return (
        "WAIC is {} (standard error {}; {} effective parameters). ".format(*figures)
        + "Higher is better, and it has meaning only beside other models of the same data and "
        f"structure; {held_out} {score.warning or ''}"
    )


def _worst_responses(fit: Fit) -> list[str] | None:
    if len(fit.panel.responses) <= _CHECKED:
        return None
    table = result(fit, "checks")
    excess = (table["value"].abs() / table["limit"]).groupby(table["response"]).max()
    return excess.nlargest(_CHECKED).index.tolist() or None


def _forecasts(page: Page, fit: Fit, derived: Derived) -> None:
    page.section("forecasts", "Forecasts")
    page.figure(
        "Forecasts against what happened",
        "Well-observed subjects, picked at random from the largest clusters, and forecast as if "
        "new from their earlier visits. The fit has seen their later visits, so this illustrates "
        "the bands and does not validate them.",
        gallery.forecasts,
        fit,
        derived=derived,
    )
    if inputs.is_mixture(fit) and fit.draws.specification.paper:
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
    with page.part("The table of moves"):
        tables.moves(page, fit)


def _methods(page: Page, fit: Fit) -> None:
    page.section("methods", "Methods")
    with page.part("The methods"):
        page.text(*methods.paragraphs(fit))
    page.text(f"Please cite: {methods.CITATION}")
    with page.part("The table of hyperparameters"):
        scale = (
            "In the data's units" if fit.draws.specification.paper else "On the standardised scale"
        )
        caption = f"{scale}. The run's constant_data group holds them in full."
        page.table("Hyperparameters", caption, methods.prior_table(fit), folded=True)
