"""What each structure regresses a response on.

Responses are taken in order, each a regression of its own in which the earlier responses of the
same visit take part. A regressor is a feature of the visit (see frame.py), times a baseline
covariate or an earlier value.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsbvar.errors import InputError
from lsbvar.model.frame import Frame
from lsbvar.model.framing import followed
from lsbvar.model.mixtures import Mixture
from lsbvar.model.occasions import occasions_of
from lsbvar.model.structure import Structure

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

SHARED, CLUSTER, SUBJECT = "shared", "cluster", "subject"
FREE = "free"  # the group of coefficients with a fixed, wide prior
NO_VALUE = -1
_FEATURE_NAMES = {
    "one": "every visit",
    "first": "first visit",
    "later": "later visits",
    "slope": "time",
    "bend": "time²",
    "entry": "time of entry",
    "arch": "time of entry²",
    "tau": "cosine {} of time",
    "knot": "knot {} of the mean curve",
    "spacing": "log spacing",
}


class Regressor(NamedTuple):
    role: str  # whose coefficient it has: everybody's, the cluster's or the subject's
    group: str  # coefficients of one response and group share a prior scale
    feature: str
    covariate: int = 0  # the column of z, of which 0 is the intercept
    # Lag 0 is the same visit. From 2 on, it is that lag less the one after it.
    lag: int = NO_VALUE
    source: int = 0  # the response that `lag` refers to
    response: int = 0

    def values(self) -> list[tuple[int, float]]:
        """The lags that it is made of, with their signs."""
        if self.lag == NO_VALUE:
            return []
        return [(self.lag, 1.0)] + [(self.lag - 1, -1.0)] * (self.lag > 1)

    def describe(self, panel: Panel) -> str:
        """For instance "weight on previous height × cosine 2 of time"."""
        factors = [panel.baseline[self.covariate]] * bool(self.covariate)
        if self.lag != NO_VALUE:
            what = ("same-visit", "previous", "lag 2 − lag 1 of", "lag 3 − lag 2 of")[self.lag]
            factors.append(f"{what} {panel.responses[self.source]}")
        if not (factors and self.feature.startswith("later") and "*" not in self.feature):
            factors.append(describe_feature(self.feature, panel))
        return f"{panel.responses[self.response]} on {' × '.join(factors)}"


def describe_feature(feature: str, panel: Panel) -> str:
    last = feature.rpartition("*")[2]
    kind = last.rstrip("0123456789")
    if kind == "x":
        return panel.varying[int(last[1:])]
    return _FEATURE_NAMES[kind].format(last[len(kind) :])


def regressors_of(
    panel: Panel, structure: Structure, mixture: Mixture, frame: Frame
) -> tuple[Regressor, ...]:
    """All of them, response by response."""
    found: list[Regressor] = []
    clock = _Clock.of(panel, frame) if structure.base == "growth" else None
    for a in range(len(panel.responses)):
        if clock is not None:
            own = list(_growth(panel, structure, clock, a))
        else:
            own = list(
                _diary(panel, structure, a)
                if structure.base == "diary"
                else _paper(panel, mixture, a)
            )
        if not any(regressor.role == CLUSTER for regressor in own):
            raise InputError(
                "These data have too few visits for clusters to differ in shape. "
                "Add level to structure.cluster_by."
            )
        found += [regressor._replace(response=a) for regressor in own]
    return tuple(found)


def _paper(panel: Panel, mixture: Mixture, a: int) -> Iterator[Regressor]:
    k, q = len(panel.responses), len(panel.baseline)
    yield from (Regressor(SHARED, "B", f"x{j}") for j in range(len(panel.varying)))
    yield from (Regressor(SHARED, "Gamma", "one", j) for j in range(q))
    yield from (Regressor(SHARED, "Sigma", "one", 0, 0, b) for b in range(a))
    for b, j in product(range(k), range(q if mixture.modified else 1)):
        yield Regressor(CLUSTER, "Phi", "one", j, 1, b)


def _diary(panel: Panel, structure: Structure, a: int) -> Iterator[Regressor]:
    k = len(panel.responses)
    yield from (Regressor(SHARED, FREE, stage) for stage in ("first", "later"))
    yield from (Regressor(SHARED, "varying", f"x{j}") for j in range(len(panel.varying)))
    for lag, group, sources in ((1, "dynamics", k), (0, "same visit", a)):
        for b in range(sources):
            yield Regressor(SHARED, FREE, "later", 0, lag, b)
            yield Regressor(CLUSTER, group, "later", 0, lag, b)
    yield from (Regressor(SHARED, FREE, "first", 0, 0, b) for b in range(a))
    for lag, b in product(range(2, structure.lags + 1), range(k)):
        yield Regressor(SHARED, f"lag {lag}", f"later{lag}", 0, lag, b)


class _Clock(NamedTuple):
    """How many functions of time the visits can tell apart."""

    later: list[str]  # features of later visits, the plainest first
    entry: list[str]  # likewise of first visits; none unless subjects enter at different times
    taus: list[str]
    knots: list[str]
    spacing: bool
    longest: int  # the most visits that lead up to any one
    scattered: bool  # whether entry times differ enough to learn a subject effect on them

    @classmethod
    def of(cls, panel: Panel, frame: Frame) -> _Clock:
        start = frame.start(panel)
        at = occasions_of(panel, start).rows(followed(start, panel.stop, panel.y.shape[1]))
        entries, span = at.time[at.rank == 0], np.ptp(frame.marks)
        free = len(np.unique(at.time[at.rank > 0])) - 1
        staggered = len(np.unique(entries)) - 1 if np.ptp(entries) > 0.05 * span else 0
        return cls(
            later=[f"later*{name}" for name in ("slope", "bend", "tau3", "tau4")[:free]],
            entry=["first*entry", "first*arch"][:staggered],
            taus=[f"tau{j}" for j in range(1, min(free, 4) + 1)],
            knots=[f"later*knot{j}" for j in range(not frame.spacing, len(frame.marks))]
            * (free > 0),
            spacing=bool(frame.spacing),
            longest=int(at.rank.max()),
            scattered=bool(entries.std() > 0.1 * span),
        )


def _growth(panel: Panel, structure: Structure, clock: _Clock, a: int) -> Iterator[Regressor]:
    k, traits = len(panel.responses), structure.cluster_by
    for feature in ("first", "later", *clock.entry):
        yield Regressor(SHARED, FREE, feature)
    for feature in (*clock.later, *clock.knots, *["later*spacing"] * clock.spacing):
        yield Regressor(SHARED, "visits", feature)
    for j in range(1, len(panel.baseline)):
        for feature in ("first", *clock.entry):
            yield Regressor(SHARED, "baseline at entry", feature, j)
        yield Regressor(SHARED, "baseline", "later", j)
        yield from (Regressor(SHARED, "baseline over time", name, j) for name in clock.later)
    # A trend is one more function of time, which the mean curve already allows.
    for j in range(panel.coding["trend"] is not None, len(panel.varying)):
        yield Regressor(SHARED, "varying", f"x{j}")

    for lag in range(min(structure.lags, clock.longest) + 1):
        when, name = f"later{lag}" if lag > 1 else "later", f"lag {lag}" if lag else "same visit"
        for b in range(k if lag else a):
            yield Regressor(SHARED, FREE if lag < 2 else name, when, 0, lag, b)
            for tau in clock.taus + ["spacing"] * (clock.spacing and lag == 1):
                yield Regressor(SHARED, f"{name} over time", f"{when}*{tau}", 0, lag, b)
    yield from (Regressor(SHARED, FREE, "first", 0, 0, b) for b in range(a))

    if "level" in traits:
        yield Regressor(CLUSTER, "entry", "first")
        yield Regressor(CLUSTER, "level", "later")
    if "shape" in traits:
        yield from (Regressor(CLUSTER, "entry", feature) for feature in clock.entry)
        yield from (Regressor(CLUSTER, "shape", feature) for feature in clock.later[:2])
    if "dynamics" in traits:
        yield from (Regressor(CLUSTER, "dynamics", "later", 0, 1, b) for b in range(k))
    if structure.subject_effects:
        sloped = clock.later[:1] * (clock.longest > 1)
        for feature in ("first", "later", *sloped, *clock.entry[:1] * clock.scattered):
            yield Regressor(SUBJECT, "subject", feature)
