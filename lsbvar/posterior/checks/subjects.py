"""Checks that look at subjects one by one: wild or stuck values, their own noise and levels."""

from __future__ import annotations

import math

import numpy as np

from lsbvar import words
from lsbvar.posterior.checks.evidence import MAX_PILE, Evidence, Measure
from lsbvar.posterior.timeline import deviations

MAX_DOMINANCE = 0.1  # one value's share of all the squared residuals
MAX_FLAT = 0.03  # the share of subjects that never change
MAX_UNLIKE = 0.03  # the share of subjects whose noise is far from the fitted one
FAR = 2.0  # times the fitted noise, or its inverse
UNLIKELY = 0.005  # in each tail, for a subject's noise to count as far
MAX_PULL = 0.15  # the correlation of a residual with the way back to the subject's earlier level
DECIDING = 0.5  # the share of the variance of the levels that lies between clusters


def wild(evidence: Evidence) -> Measure | None:
    if not evidence.count:
        return None
    squares = evidence.mean**2
    largest = math.sqrt(squares.max())
    return Measure(
        largest,
        max(math.sqrt(MAX_DOMINANCE * squares.sum()), evidence.sure(evidence.count) + 1),
        "A single value of {} is far from what the model expects.",
        f"It is {largest:.0f} standard deviations off, which can widen every subject's bands.",
        f"Look at {evidence.largest()}, and at the visit before.",
    )


def floor(evidence: Evidence) -> Measure | None:
    """The model has no ties, let alone a pile of them at one end of the scale."""
    if evidence.count < 50:
        return None
    share, end, value = evidence.pile
    return Measure(
        share,
        MAX_PILE,
        "Values of {} pile up at an end of the scale, which the model takes to have none.",
        f"Of those of {evidence.name}, {words.percent(share)} are {words.value_text(float(value))},"
        f" the {end}. Clusters may only follow who stays there, and bands will run past it.",
        "Try the mean of several related items in their place, or leave such responses out.",
    )


def flat(evidence: Evidence) -> Measure | None:
    """Rounded values repeat by chance: as often as they do in the subjects that change."""
    y, follows = evidence.y, np.isfinite(evidence.y) & (evidence.previous >= 0)
    repeats = (y == np.take_along_axis(y, evidence.previous, axis=1)) & follows
    steps, same = follows.sum(axis=1), repeats.sum(axis=1)
    if not (long := steps >= 2).any():
        return None
    still = long & (same == steps)
    rate, moving = 0.0, steps[long & ~still]
    for _ in range(20):  # each subject that changes stands for some that by chance did not
        hidden = (moving * rate**moving / (1 - rate**moving)).sum()
        rate = (same[long & ~still].sum() + hidden) / max(moving.sum() + hidden, 1)
    expected = (rate ** steps[long]).sum()
    return Measure(
        still.sum() / len(y),
        max(MAX_FLAT, (expected + evidence.sure() * math.sqrt(expected) + 1) / len(y)),
        "Some subjects never change in {}, and so have none of the noise that the model assumes.",
        f"{words.percent(still.mean())} have the same {evidence.name} at every visit. They can "
        "make clusters of their own, and make the others' bands too narrow.",
        f"Look at {_who(evidence, np.flatnonzero(still))} ({words.percent(still.mean())} of all) "
        "for values carried forward or at a floor, and fit the others without them.",
    )


def noise(evidence: Evidence) -> Measure | None:
    """A subject's squared residuals sum to a χ². Many are far off, or a few are very far off."""
    from scipy.special import chdtr, chdtrc

    counts = evidence.seen.sum(axis=1)
    if not len(rows := np.flatnonzero(counts >= 2)):
        return None
    # Capped, so that one outlier doesn't make a subject noisy.
    sums = np.minimum(evidence.residuals[:, rows] ** 2, 9).mean(axis=0).sum(axis=1)
    size = np.sqrt(sums / counts[rows])
    p = np.minimum(chdtr(counts[rows], sums), chdtrc(counts[rows], sums))
    far = (p < UNLIKELY) & ((size > FAR) | (size < 1 / FAR))
    expected = 2 * UNLIKELY * len(rows)
    limit = max(MAX_UNLIKE * len(rows), expected + evidence.sure() * math.sqrt(expected) + 2)
    if (beyond := far & (p < evidence.chance(2 * len(rows)))).any() and far.sum() <= limit:
        far, limit = beyond, 0.5
    noisy, quiet = (far & (size > 1)).sum(), (far & (size < 1)).sum()
    worst = _who(evidence, rows[far][np.argsort(p[far], kind="stable")])
    turn_on = "" if evidence.structure.subject_effects else "Try structure.subject_effects=true."
    remedy = evidence.richer("which gives each a noise of its own", turn_on)
    return Measure(
        far.sum() / len(rows),
        limit / len(rows),
        "Some subjects' noise in {} is far from the others'.",
        f"Of {len(rows):,} subjects, the errors in {evidence.name} are over twice the fitted size "
        f"for {noisy:,} and under half of it for {quiet:,}, so their bands are wrong, and clusters "
        "may follow the noise.",
        f"Look at {worst}. {remedy}".strip(),
    )


def levels(evidence: Evidence) -> Measure | None:
    """The paper's structure knows a subject by its last visit alone, and has no level for it.

    If that is right, a residual owes nothing to how far the last value was from the subject's
    earlier ones. Where it does, the clusters can stand in for the levels that the model lacks.
    """
    if not evidence.paper:
        return None
    values = deviations(evidence.panel, evidence.response)[0]
    known, filled = np.isfinite(values), np.nan_to_num(values)
    last = np.take_along_axis(filled, evidence.previous, axis=1)
    earlier = known.cumsum(axis=1) - known - 1
    if (used := evidence.seen & (earlier > 0)).sum() < 10:
        return None
    back = (filled.cumsum(axis=1) - filled - last)[used] / earlier[used] - last[used]
    back = np.clip(back, *np.quantile(back, [0.01, 0.99]))
    errors = np.clip(evidence.residuals[:, used], -4, 4)
    value = (errors * back).mean() / max(math.sqrt((errors**2).mean() * (back**2).mean()), 1e-300)
    limit = max(MAX_PULL, evidence.sure() / math.sqrt(used.sum()))

    summary, detail, decides = _role_of_levels(evidence, filled.sum(axis=1), known.sum(axis=1))
    advice = evidence.richer("in which subjects have levels of their own", "")
    return Measure(value if decides else max(value, 0.0), limit, summary, detail, advice)


def _role_of_levels(
    evidence: Evidence, sums: np.ndarray, counts: np.ndarray
) -> tuple[str, str, bool]:
    """A summary, a detail, and whether the clusters rest on the levels."""
    clustering, name, rows = evidence.fit.clustering("main"), evidence.name, counts > 0
    cluster = clustering.assignment[clustering.draws.subjects.get_indexer(evidence.panel.subjects)]
    cluster, level, y = cluster[rows], sums[rows] / counts[rows], evidence.y[rows]
    # A subject is on one side of the origin if its mean is further from it than it usually strays.
    mean, strays = np.nanmean(y, axis=1), np.nanstd(y, axis=1).mean()
    for j in range(clustering.main):
        own = mean[cluster == j]
        if len(own) >= 10 and min((own > strays).mean(), (own < -strays).mean()) >= 0.2:
            return (
                "The origin of {} decides the clusters: subjects far above 0 and far below it "
                "share one.",
                f"The paper's structure can't tell y from −y, so cluster {j + 1} holds both. "
                f"Adding a constant to {name} would change the clusters.",
                False,
            )
    means = np.bincount(cluster, level) / np.maximum(np.bincount(cluster), 1)
    between = means[cluster].var() / max(level.var(), 1e-300)
    if clustering.main > 1 and between >= DECIDING:
        return (
            "Subjects' levels of {}, more than their dynamics, decide the clusters.",
            f"{words.percent(between)} of the variance of the subjects' mean {name} lies between "
            "clusters. The paper's structure can only mimic a level by its dynamics, so moving the "
            "origin would change the clusters.",
            True,
        )
    return (
        "Subjects keep to levels of their own in {}, which the clusters can't tell apart.",
        f"A subject's {name} returns to its own earlier mean. The paper's structure has no such "
        "level, so high and low subjects share a cluster, and the clusters depend on the origin.",
        False,
    )


def _who(evidence: Evidence, rows: np.ndarray) -> str:
    return f"subject{'s' * (len(rows) != 1)} {words.listed(evidence.panel.subjects[rows], 4)}"
