"""What the report opens with: do the chains agree, how many clusters, and how they differ."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lsbvar import words
from lsbvar.posterior.diagnostics.verdict import Verdict
from lsbvar.report import shared
from lsbvar.report.figures import marks
from lsbvar.report.figures.groups import Group, cluster_groups
from lsbvar.report.page import Answer
from lsbvar.text import counted
from lsbvar.words import value_text, visit_name

if TYPE_CHECKING:
    from lsbvar.result import Fit

SURE = 0.8  # the probability from which a subject counts as surely placed
_DESCRIBED = 6  # clusters that get a sentence of their own
_LEAST_SHIFT = 0.1  # in the probability of a cluster, for a covariate to be named


def chains_answer(fit: Fit, verdict: Verdict) -> Answer:
    question = "Did the chains agree?"
    if not verdict.converged:
        judged = fit.diagnosis.chains > 1 and fit.diagnosis.checked
        short = "Not well enough" if judged else "This run can't tell"
        return Answer(
            question, f"{short}, so all that follows is provisional.", [], "bad", "chains"
        )
    lead = "Independent runs from different starts found the same answer."
    return Answer(question, "Yes.", [" ".join([lead, *verdict.findings])], "good", "chains")


def count_answer(fit: Fit) -> Answer:
    question, summary = "How many clusters, and how sure?", fit.summary()
    if summary["model"] == "parametric":
        detail = "The parametric model gives all subjects the same dynamics."
        return Answer(question, "One, by assumption.", [detail], link="clusters")
    sizes, large = summary["cluster_sizes"], summary["n_large_clusters"]
    short = f"{counted(large, 'cluster')} with at least 5% of the subjects"
    short += f" (n = {words.listed((f'{n:,}' for n in sizes[:large]), 20)})." if large else "."

    table, chances = fit.cluster_table(), fit.n_clusters()["large"]
    own = chances.get(large, 0.0)
    rivals = chances.drop(large, errors="ignore").nlargest(3)
    others = [f"{n} ({words.percent(p)})" for n, p in rivals.items() if p >= 0.05]
    first = f"That count has posterior probability {words.percent(own)}"
    first += f"; it may also be {words.listed(others, last='or')}." if others else "."
    if small := sizes[large:]:
        first += (
            f" There {'is' if len(small) == 1 else 'are'} also "
            f"{counted(len(small), 'small cluster')}, with "
            f"{counted(sum(small), 'subject')}{' in all' * (len(small) > 1)}."
        )
        if table.loc[table["cluster"] > large, "probability"].mean() < 0.5:
            first += " Most of those are subjects whose cluster is in doubt."
    placed = (table["probability"] >= SURE).mean()
    second = (
        f"{words.percent(placed)} of subjects belong to their"
        if placed
        else "No subject belongs to its"
    )
    second += f" cluster with probability {SURE:.0%} or more."
    if placed < 0.5 and fit.diagnosis.converged:
        second += " So the clusters overlap: read them as tendencies, not as kinds of subject."
    return Answer(question, short, [first, second], link="clusters")


def difference_answer(fit: Fit) -> Answer:
    question = "How do they differ?"
    groups = [group for group in cluster_groups(fit, None, _DESCRIBED + 1) if not group.pooled]
    groups = groups[: max(fit.summary()["n_large_clusters"], 2)]
    if len(groups) < 2:
        return Answer(question, "There is only one cluster.", [], link="differences")
    points = list(_covariates(fit, groups))
    details = []
    if not points and not shared.membership(fit).empty:
        details = ["No covariate clearly changes which cluster a subject belongs to."]
    short, grid = _dynamics(fit, groups), _paths(fit, groups)
    return Answer(question, short, details, link="differences", points=points, grid=grid)


def _dynamics(fit: Fit, groups: list[Group]) -> str:
    """Name the entry of Φ in which two clusters are furthest apart, for their uncertainty."""
    table = shared.cluster_dynamics(fit)
    table = table[table["cluster"] <= len(groups)]
    best, entry = 0.0, ("", "")
    for key, rows in table.groupby(["response", "lagged"], sort=False):
        middle = rows["median"].to_numpy()
        error = (rows["upper80"] - rows["lower80"]).to_numpy() / 2.563  # an sd, were it normal
        for a, b in itertools.combinations(range(len(rows)), 2):
            apart = abs(middle[a] - middle[b]) / max(np.hypot(error[a], error[b]), 1e-300)
            if apart > best:
                best, entry = apart, key
    response, lagged = entry
    if best < 2:
        return "In their dynamics as a whole: no single effect clearly separates them."
    if response == lagged:
        return f"Most clearly in how {response} carries over from one visit to the next."
    return f"Most clearly in how {lagged} at one visit bears on {response} at the next."


def _paths(fit: Fit, groups: list[Group]) -> list[tuple[str, ...]]:
    """Each cluster's medians, at the first and last visits where most subjects were measured."""
    panel = fit.panel
    columns = [["Cluster", *(group.short for group in groups)]]
    for r, name in enumerate(panel.responses[:3]):
        counts = np.stack([np.isfinite(panel.y[g.rows, :, r]).sum(axis=0) for g in groups])
        busy = np.flatnonzero(counts.sum(axis=0) >= counts.sum(axis=0).max() / 2)
        first, last = busy[0], busy[-1]
        if first < last:
            span = f"{visit_name(panel, first)} to {value_text(panel.times[last])}"
            ends = [
                marks.quantiles(panel.y[g.rows[:, None], [first, last], r], [0.5]) for g in groups
            ]
            values = np.ravel(ends)
            texts = words.alike(values, (np.fmax.reduce(values) - np.fmin.reduce(values)) / 5)
            changes = [f"{a} → {b}" for a, b in zip(texts[::2], texts[1::2], strict=True)]
            columns.append([f"Median {name}\n{span}", *changes])
    return list(zip(*columns, strict=True)) if len(columns) > 1 else []


def _covariates(fit: Fit, groups: list[Group]) -> Iterator[str]:
    """The covariates that move the chance of some cluster the most, where the move is clear."""
    table = shared.membership(fit)
    shifts = []
    table = table[table["cluster"].isin([group.numbers[0] for group in groups])]
    for (name, cluster), rows in table.groupby(["covariate", "cluster"], sort=False):
        low, high = (rows.iloc[j] for j in (rows["mean"].argmin(), rows["mean"].argmax()))
        shift = high["mean"] - low["mean"]
        if shift >= _LEAST_SHIFT and low["upper80"] < high["lower80"]:
            text = (
                f"The chance of cluster {cluster} is {words.percent(high['mean'])} where {name} is "
                f"{words.level(high['value'])}, against {words.percent(low['mean'])} where it is "
                f"{words.level(low['value'])}."
            )
            shifts.append((shift, name, text))
    strongest: dict[str, str] = {}
    for _, name, text in sorted(shifts, reverse=True):
        strongest.setdefault(name, text)
    yield from list(strongest.values())[:3]
