"""Fit: a run's draws, and everything that can be read from them."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from lsbvar import text
from lsbvar.errors import InputError, LsbvarWarning, unknown
from lsbvar.posterior import coefficients, curves, dynamics, scores
from lsbvar.posterior.checks.misfit import checks_table
from lsbvar.posterior.clusters import contrasts, description
from lsbvar.posterior.clusters.distinctness import Distinctness, distinctness
from lsbvar.posterior.clusters.groups import fixed_groups
from lsbvar.posterior.clusters.main import MAIN, main_clusters
from lsbvar.posterior.clusters.membership import membership
from lsbvar.posterior.clusters.odds import odds_ratios
from lsbvar.posterior.clusters.partition import Clustering, CredibleBall, count_clusters, similarity
from lsbvar.posterior.clusters.search import LOSSES
from lsbvar.posterior.clusters.twins import Grouping, group_components
from lsbvar.posterior.diagnostics.diagnosis import Diagnosis, diagnose
from lsbvar.posterior.diagnostics.verdict import judge
from lsbvar.posterior.draws import Draws
from lsbvar.posterior.fitted import structure_name
from lsbvar.posterior.summary import summarise
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel, Source


class Fit:
    """The result of `lsbvar.fit`, `lsbvar.load` or `lsbvar.resume`.

    `tree` holds the draws as they are stored, and `path` is the run's folder, if it has one.
    Results are computed when first asked for, are then kept, and involve no seed but the
    forecasts'. Clusters are numbered from 1, largest first.

    Wherever they appear, `loss` ("main", "binder" or "vi"), `merge_twins` and `clusters` choose the
    partition, as in `partition`.
    """

    def __init__(self, tree: xr.DataTree, path: str | os.PathLike[str] | None = None) -> None:
        self.tree = tree
        self.path = None if path is None else Path(path)
        self.draws = Draws(tree)
        self._groupings: dict[bool, Grouping] = {}
        self._clusterings: dict[tuple[str, bool, int | None], Clustering] = {}
        self._scores: dict[str, scores.Score] = {}

    def __repr__(self) -> str:
        summary = self.summary()
        misfits = len(summary["misfits"])
        return (
            f"<Fit: {text.model_name(summary)}, {text.counted(summary['n_subjects'], 'subject')}, "
            f"{text.counted(summary['n_main_clusters'], 'main cluster')}, "
            f"{summary['chains']} x {summary['draws']:,} draws, "
            f"{'converged' if summary['converged'] else 'NOT CONVERGED'}"
            + (f", {text.counted(misfits, 'misfit')}>" if misfits else ">")
        )

    def _repr_html_(self) -> str:
        return text.summary_html(self)

    @property
    def panel(self) -> Panel:
        """The data that were fitted."""
        return self.draws.panel

    def summary(self) -> dict[str, Any]:
        """Convergence, clusters, misfits, WAIC and the run's length, ready for JSON.

        A figure that the run has too few draws or chains for is None.
        """
        return summarise(self)

    # Convergence

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """`converged`, `max_rhat`, `min_ess` and `partition_disagreement`."""
        return diagnose(self.draws)

    def verdict(self) -> str:
        """Whether the chains agree, in plain words; if not, where they differ and what to try."""
        return str(judge(self))

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk ESS of every quantity that is checked, worst first."""
        return self.diagnosis.table.copy()

    def trace(self, row: int) -> xr.DataArray:
        """The draws, by chain, of the quantity with this row label in `diagnostics()`."""
        table = self.diagnosis.table
        if not pd.api.types.is_scalar(row) or row not in table.index:
            named = table.index[(table[["variable", "quantity"]] == str(row)).any(axis=1)]
            example = (named if len(named) else table.index)[:1]
            raise InputError(
                f"trace takes a row label of fit.diagnostics(), not {row!r}."
                + "".join(f" For {table.at[j, 'quantity']}, use trace({j})." for j in example)
            )
        name = table.at[row, "quantity"]
        return xr.DataArray(self.diagnosis.series(row), dims=("chain", "draw"), name=name)

    def total_log_likelihood(self) -> xr.DataArray:
        """The log-likelihood summed over subjects, by chain and draw."""
        total = self.draws.log_likelihood.total.reshape(self.draws.chains, -1)
        return xr.DataArray(total.copy(), dims=("chain", "draw"), name="total log-likelihood")

    # Clusters

    def partition(
        self, loss: str = "binder", merge_twins: bool = True, *, clusters: int | None = None
    ) -> pd.Series:
        """Each subject's cluster, in the partition of least posterior expected `loss`.

        "main" keeps the large clusters, and gives each doubtful subject its likeliest one. Only a
        subject that probably belongs to none stays apart, in a cluster numbered after them.

        `clusters=K` gives the best K groups. If the posterior doesn't support K they are only
        descriptive: a warning says so, and so do the `attrs` of every result.

        Twins are components that one subject's data could not tell apart. They are merged within
        each draw first, unless `merge_twins` is False.
        """
        return self.clustering(loss, merge_twins, clusters).partition()

    def cluster_table(
        self, loss: str = "binder", merge_twins: bool = True, *, clusters: int | None = None
    ) -> pd.DataFrame:
        """Each subject's `id`, its `cluster`, and the `probability` that it belongs there."""
        return self.clustering(loss, merge_twins, clusters).cluster_table()

    def cluster_probabilities(
        self, loss: str = "binder", merge_twins: bool = True, *, clusters: int | None = None
    ) -> pd.DataFrame:
        """Each subject's probability of every cluster, and of an "other" one."""
        found = self.clustering(loss, merge_twins, clusters)
        columns = pd.Index(found.names, name="cluster")
        table = pd.DataFrame(found.probabilities, self.draws.subjects, columns, copy=True)
        return found.labelled(table)

    def n_clusters(self, merge_twins: bool = True) -> pd.DataFrame:
        """The posterior of the number of clusters: `all` of them, and the `large` ones (5%)."""
        return count_clusters(self._grouping(merge_twins))

    def credible_ball(
        self,
        level: float = 0.95,
        loss: str = "binder",
        merge_twins: bool = True,
        *,
        clusters: int | None = None,
    ) -> CredibleBall:
        """How far from the estimate the sampled partitions lie, with those at the edge."""
        return self.clustering(loss, merge_twins, clusters).credible_ball(level)

    def similarity(
        self, subjects: Sequence | None = None, merge_twins: bool = True
    ) -> xr.DataArray:
        """The probability that two subjects share a cluster: for all of them, or the given ids."""
        return similarity(self.draws, self._grouping(merge_twins), subjects)

    def cluster_dynamics(
        self, loss: str = "binder", merge_twins: bool = True, *, clusters: int | None = None
    ) -> pd.DataFrame:
        """Each cluster's Φ with 80% and 95% intervals, free of label switching."""
        found = self.clustering(loss, merge_twins, clusters)
        return found.labelled(dynamics.cluster_dynamics(found))

    def cluster_curves(
        self, loss: str = MAIN, merge_twins: bool = True, *, clusters: int | None = None
    ) -> pd.DataFrame:
        """Each cluster's mean trajectory, by `time` and `response`, with 80% and 95% intervals.

        It is that of a subject with the mean covariates of the cluster's own.
        """
        found = self.clustering(loss, merge_twins, clusters)
        return found.labelled(curves.cluster_curves(found))

    def cluster_networks(
        self, loss: str = MAIN, merge_twins: bool = True, *, clusters: int | None = None
    ) -> pd.DataFrame:
        """Each cluster's edges from `source` to `target`, with 80% and 95% intervals.

        Those of the "lagged" `network` are Φ in standard deviations. Those of the "same-time" one
        are the partial correlations of the noise, and have no direction.
        """
        found = self.clustering(loss, merge_twins, clusters)
        return found.labelled(dynamics.cluster_networks(found))

    def membership(
        self,
        points: int | None = None,
        loss: str = "binder",
        merge_twins: bool = True,
        *,
        clusters: int | None = None,
    ) -> pd.DataFrame:
        """The probability of each cluster at chosen values of each covariate, with intervals.

        Numeric covariates are set to their 10th, 50th and 90th percentiles, or to a grid of
        `points` values. The other covariates keep their spread in the cohort.
        """
        found = self.clustering(loss, merge_twins, clusters)
        return found.labelled(membership(found, points))

    def cluster_tests(
        self,
        min_size: int = 5,
        loss: str = "binder",
        merge_twins: bool = True,
        *,
        clusters: int | None = None,
    ) -> pd.DataFrame:
        """Descriptive KS and χ² comparisons of every two clusters of at least `min_size`."""
        found = self.clustering(loss, merge_twins, clusters)
        pooled = structure_name(self) != "paper"
        return found.labelled(
            contrasts.cluster_tests(self.panel, found.assignment, min_size, pooled)
        )

    def distinctness(self) -> Distinctness:
        """Whether the data hold distinct kinds of subject, one continuum, or one population."""
        return copy.deepcopy(distinctness(self))

    def entropy(
        self, loss: str = MAIN, merge_twins: bool = True, *, clusters: int | None = None
    ) -> float:
        """From 0 for a guess to 1 for a sure classification. NaN for one cluster."""
        return description.entropy(self.clustering(loss, merge_twins, clusters))

    def classification(
        self, loss: str = MAIN, merge_twins: bool = True, *, clusters: int | None = None
    ) -> pd.DataFrame:
        """By cluster: share, mean probability, and odds of correct classification.

        `probability_1` and so on are the mean probabilities that its subjects are in each cluster.
        """
        found = self.clustering(loss, merge_twins, clusters)
        return found.labelled(description.classification(found))

    def characteristics(
        self, loss: str = MAIN, merge_twins: bool = True, *, clusters: int | None = None
    ) -> pd.DataFrame:
        """Baseline covariates, first visits and follow-up, for "all" subjects and by cluster.

        A diary has each person's mean in place of the first visit.
        """
        found = self.clustering(loss, merge_twins, clusters)
        return found.labelled(description.characteristics(found))

    def odds_ratios(
        self,
        reference: int = 1,
        per: str = "sd",
        *,
        loss: str = MAIN,
        merge_twins: bool = True,
        clusters: int | None = None,
    ) -> pd.DataFrame:
        """Odds ratios of each cluster against `reference`, for each membership covariate.

        They are adjusted for one another, and allow for the doubt about each subject's cluster.
        `per` is as in `coefficients`.
        """
        found = self.clustering(loss, merge_twins, clusters)
        return found.labelled(odds_ratios(found, reference, per))

    def outcome(
        self,
        table: Source,
        name: str,
        adjust: Sequence[str] | str | None = None,
        *,
        reference: int = 1,
        event: object = None,
        loss: str = MAIN,
        merge_twins: bool = True,
        clusters: int | None = None,
        id: str | None = None,
        categorical: Sequence[str] | str | None = None,
        missing: Sequence[object] | Mapping[str, Sequence[object]] | None = None,
        not_missing: Sequence[str] | None = None,
        sheet: str | None = None,
        header_row: int | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> pd.DataFrame:
        """A later outcome's mean, or risk, in each cluster, corrected for misclassification.

        Args:
            table: a file or DataFrame with the subjects' ids and the outcome.
            name: its column, or arithmetic such as "log(bmi)". One with two values is binary.
            adjust: covariates from the table or the fit's baseline ones: a list, or a formula.
            reference: the cluster that `difference` and `odds_ratio` are against.
            event: the value of a binary outcome that counts, unless it is 1, yes or true.
            loss: the partition whose clusters are compared.
            merge_twins: as in `partition`.
            clusters: as in `partition`.
            id: the table's column of ids. Left out, it has the name that the fitted table's had.
            categorical: covariates in `adjust` whose numbers are codes.
            missing: more codes for missing, as in `read_panel`.
            not_missing: text such as "NA" that is a real level or id.
            sheet: a sheet's name, or a file's in a zip.
            header_row: the row of the column names.
            encoding: of text that is not Unicode.
            delimiter: one character, or "tab".
            decimal: "point" or "comma".
        """
        from lsbvar.data.reading.outcomes import read_outcome
        from lsbvar.posterior.outcome import relate

        found = self.clustering(loss, merge_twins, clusters)
        given = {
            "id": id,
            "categorical": categorical,
            "missing": missing,
            "not_missing": not_missing,
            "sheet": sheet,
            "header_row": header_row,
            "encoding": encoding,
            "delimiter": delimiter,
            "decimal": decimal,
        }
        reading = {key: value for key, value in given.items() if value is not None}
        outcome = read_outcome(self.panel, table, name, adjust, event, reading)
        return found.labelled(relate(found, outcome, reference))

    def coefficients(self, per: str = "sd") -> pd.DataFrame:
        """The covariates' effects on the responses, with 80% and 95% intervals.

        Under the paper's structure they are B and Γ. Under `growth`, a baseline covariate has a row
        for each `time`: the difference that it makes to the mean trajectory there.

        A standardised covariate's effect is per standard deviation, as stored; with `per="unit"`
        it is per recorded unit. The column `per` says which step each row is for.
        """
        return coefficients.coefficients(self.draws, per)

    def clustering(
        self, loss: str = "binder", merge_twins: bool = True, clusters: int | None = None
    ) -> Clustering:
        """The arrays behind the cluster tables. Not a stable interface."""
        if loss not in (*LOSSES, MAIN):
            raise unknown("loss", loss, (*LOSSES, MAIN))
        key = (loss, merge_twins, None if clusters is None else require_count("clusters", clusters))
        if key not in self._clusterings:
            if clusters is not None:
                found = fixed_groups(self.clustering(MAIN, merge_twins), clusters, loss)
            elif loss == MAIN:
                found = main_clusters(self.clustering("binder", merge_twins))
            else:
                found = Clustering(self.draws, self._grouping(merge_twins), loss)
            self._clusterings[key] = found
            if found.note:
                warnings.warn(found.note, LsbvarWarning, stacklevel=3)
        return self._clusterings[key]

    def _grouping(self, merge_twins: bool) -> Grouping:
        if merge_twins not in self._groupings:
            self._groupings[merge_twins] = group_components(self.draws, merge_twins)
        return self._groupings[merge_twins]

    # Checks of fit

    def checks(self) -> pd.DataFrame:
        """Every check of every response: its `value` and `limit`, and what a `misfit` means."""
        return checks_table(self)

    # Model comparison

    def waic(self) -> scores.Score:
        """WAIC on the scale of the log density (higher is better). Warns if it is unreliable."""
        return _warned(self.score("waic"))

    def loo(self) -> scores.Score:
        """PSIS-LOO, leaving out one subject at a time. Warns if it is unreliable."""
        return _warned(self.score("loo"))

    def score(self, criterion: str) -> scores.Score:
        """`waic()` or `loo()` by name, with the warning only in the result."""
        criteria = {"waic": scores.waic, "loo": scores.loo}
        if criterion not in criteria:
            raise unknown("criterion", criterion, criteria)
        if criterion not in self._scores:
            self._scores[criterion] = criteria[criterion](self.draws)
        return self._scores[criterion]

    # Forecasts

    def predict(
        self,
        new: Source | Panel | None = None,
        horizon: int = 1,
        *,
        times: Sequence[Any] | None = None,
        derived: Mapping[str, str] | None = None,
        samples: int | None = None,
        seed: int = 1,
        future: Source | None = None,
        subjects: Sequence[object] | None = None,
    ) -> xr.DataArray:
        """Draws of the visits after each subject's last observed one.

        Args:
            new: other subjects, as a file or DataFrame with the fitted table's columns. One visit
                each is enough, and gaps are fine. None forecasts the fitted subjects.
            horizon: how many visits ahead.
            times: the times to forecast at, in place of `horizon`. On a schedule they must be its
                visits. A time that is not after a subject's last visit gets NaN.
            derived: more quantities, computed for each draw: `{"bmi": "weight / (height/100)**2"}`.
            samples: trajectories for each subject. Left out, one for each posterior draw; under
                `growth` and `diary`, at most 1,000.
            seed: of the forecast's own noise.
            future: a table with the time-varying covariates of the coming visits, unless the
                subjects' own table has them in rows with blank responses.
            subjects: the ids to forecast. Left out, all.

        Returns:
            An array over (sample, subject, step, response), with `time` by subject and step.
        """
        from lsbvar.posterior.forecast.predictions import predict

        return predict(
            self,
            _subjects(new),
            horizon,
            times=times,
            derived=derived,
            samples=samples,
            seed=seed,
            future=future,
            subjects=subjects,
        )

    def forecast_table(
        self,
        new: Source | Panel | None = None,
        horizon: int = 1,
        *,
        times: Sequence[Any] | None = None,
        levels: Sequence[float] = (0.8, 0.95),
        derived: Mapping[str, str] | None = None,
        samples: int | None = None,
        seed: int = 1,
        future: Source | None = None,
        subjects: Sequence[object] | None = None,
    ) -> pd.DataFrame:
        """The median and bands of `predict`, a row for each subject, step and response.

        It holds only a block of the draws at a time, so it suits any number of subjects.

        Args:
            new: other subjects, as a file or DataFrame. None forecasts the fitted ones.
            horizon: how many visits ahead of each subject's last observed one.
            times: the times to forecast at, in place of `horizon`.
            levels: of the central bands. 0.8 gives the columns `lower80` and `upper80`.
            derived: more quantities, computed for each draw: `{"bmi": "weight / (height/100)**2"}`.
            samples: trajectories for each subject, as in `predict`.
            seed: of the forecast's own noise.
            future: a table with the time-varying covariates of the coming visits.
            subjects: the ids to forecast. Left out, all.
        """
        from lsbvar.posterior.forecast.predictions import forecast_table

        return forecast_table(
            self,
            _subjects(new),
            horizon,
            times=times,
            levels=levels,
            derived=derived,
            samples=samples,
            seed=seed,
            future=future,
            subjects=subjects,
        )

    def classify(
        self,
        new: Source | Panel,
        *,
        samples: int | None = None,
        loss: str = "binder",
        merge_twins: bool = True,
        clusters: int | None = None,
    ) -> pd.DataFrame:
        """New subjects' probabilities of each cluster, from their covariates and visits so far.

        The last column, "other", is the chance of a component that is none of those clusters.

        Args:
            new: a file or DataFrame with the fitted table's columns, or a DataFrame of baseline
                covariates alone, a row for each subject.
            samples: how many posterior draws to average over, as in `predict`.
            loss: the partition whose clusters are meant. Give "main" for those of the report.
            merge_twins: as in `partition`.
            clusters: as in `partition`.
        """
        from lsbvar.posterior.forecast.predictions import classify

        return classify(
            self, new, samples=samples, loss=loss, merge_twins=merge_twins, clusters=clusters
        )

    def predict_phi(
        self,
        new: Source | Panel | None = None,
        *,
        samples: int | None = None,
        seed: int = 1,
        subjects: Sequence[object] | None = None,
    ) -> xr.DataArray:
        """Draws of each subject's Φ, over (sample, subject, response, lagged).

        Args:
            new: other subjects, as in `classify`. None means the fitted ones.
            samples: draws for each subject, as in `predict`.
            seed: with the same `samples` and `seed`, these are the matrices behind `predict`.
            subjects: the ids to give. Left out, all.
        """
        from lsbvar.posterior.forecast.predictions import predict_phi

        return predict_phi(self, new, samples=samples, seed=seed, subjects=subjects)


def _subjects(new: Source | Panel | None) -> Source | Panel | None:
    if isinstance(new, Real):
        raise InputError(
            f"The first argument is a table of new subjects, not {new!r}. To forecast that many "
            f"visits of the fitted ones, give horizon={new!r}."
        )
    return new


def _warned(score: scores.Score) -> scores.Score:
    if score.warning:
        warnings.warn(score.warning, LsbvarWarning, stacklevel=3)
    return score
