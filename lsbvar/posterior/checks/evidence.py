"""What a check is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsbvar import words
from lsbvar.posterior.checks.replicates import check_fit
from lsbvar.posterior.fitted import structure_name
from lsbvar.posterior.timeline import Periods, periods, when

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel
    from lsbvar.model.structure import Structure
    from lsbvar.posterior.fitted import Fitted

LEAST_SURE = 4.0  # standard errors
FALSE_ALARMS = 0.002  # the most that one check may raise, over all responses and periods
MAX_PILE = 0.2  # the share of a response's values that equal its lowest, or its highest
LONG_SERIES = 40  # visits, from which the data may be a diary
STEADY = 0.1  # the most of a diary's variance within subjects that the passing of time explains


class Measure(NamedTuple):
    """One check of one response. It is a misfit if `value` is further from 0 than `limit`."""

    value: float
    limit: float
    summary: str  # "{}" stands for the responses that it is true of
    detail: str
    advice: str

    @property
    def excess(self) -> float:
        return abs(self.value) / self.limit


class Check(NamedTuple):
    kind: str
    statistic: str
    measure: Callable[[Evidence], Measure | None]  # None where it does not apply


@dataclass(frozen=True, eq=False)
class Evidence:
    """One response of the subjects that are checked. Arrays end in (subject, visit)."""

    fit: Fitted
    response: int
    periods: Periods

    @classmethod
    def of(cls, fit: Fitted) -> Iterator[Evidence]:
        spans = periods(check_fit(fit).panel)
        return (cls(fit, r, spans) for r in range(len(fit.panel.responses)))

    @property
    def name(self) -> str:
        return self.fit.panel.responses[self.response]

    @property
    def panel(self) -> Panel:
        return check_fit(self.fit).panel

    @property
    def y(self) -> np.ndarray:
        return self.panel.y[..., self.response]

    @cached_property
    def seen(self) -> np.ndarray:
        """Where there is a residual."""
        return np.isfinite(check_fit(self.fit).residuals[..., self.response]).all(axis=0)

    @cached_property
    def residuals(self) -> np.ndarray:
        """By draw, and 0 where there is none."""
        return np.where(self.seen, check_fit(self.fit).residuals[..., self.response], 0.0)

    @cached_property
    def mean(self) -> np.ndarray:
        """The residuals, averaged over draws."""
        return self.residuals.mean(axis=0)

    @cached_property
    def count(self) -> int:
        return int(self.seen.sum())

    @cached_property
    def previous(self) -> np.ndarray:
        """The position of the last value before each visit, or −1."""
        position = np.where(np.isfinite(self.y), np.arange(self.y.shape[1]), -1)
        last = np.maximum.accumulate(position, axis=1)
        return np.hstack([np.full((len(last), 1), -1), last[:, :-1]])

    @cached_property
    def pile(self) -> tuple[float, str, float]:
        """At the end of the scale that more values lie on: their share, its name and its value."""
        y = self.y[np.isfinite(self.y)]
        ends = {"lowest": y.min(initial=np.inf), "highest": y.max(initial=-np.inf)}
        return max((((y == at).sum() - 1) / max(len(y), 1), end, at) for end, at in ends.items())

    def by_period(self, values: np.ndarray | None = None) -> np.ndarray:
        """Sums over the residuals' cells in each period; without `values`, their number."""
        weights = None if values is None else values[self.seen]
        return np.bincount(self.periods.index[self.seen], weights, len(self.periods.names))

    def chance(self, comparisons: int = 1) -> float:
        """The probability that each of so many comparisons of this response may fail by chance."""
        return FALSE_ALARMS / (comparisons * len(self.panel.responses))

    def sure(self, comparisons: int = 1) -> float:
        """How many standard errors rule out chance."""
        return max(LEAST_SURE, -NormalDist().inv_cdf(self.chance(comparisons) / 2))

    # What to try

    @property
    def paper(self) -> bool:
        return structure_name(self.fit) == "paper"

    @property
    def structure(self) -> Structure:
        return self.fit.draws.specification.structure

    @cached_property
    def like_a_diary(self) -> bool:
        """Whether the series are long, and go nowhere. Fifty years of life expectancy do."""
        known = np.isfinite(self.y)
        if self.y.shape[1] <= LONG_SERIES or not known.any():
            return False
        own = np.nansum(self.y, axis=1) / np.maximum(known.sum(axis=1), 1)
        centred, period = (self.y - own[:, None])[known], self.periods.index[known]
        means = np.bincount(period, centred) / np.maximum(np.bincount(period), 1)
        return bool(means[period].var() < STEADY * centred.var())

    def richer(self, why: str, otherwise: str) -> str:
        """Under the paper's structure, the advice to leave it."""
        if not self.paper:
            return otherwise
        return f"Try structure={'diary' if self.like_a_diary else 'growth'}, {why}."

    def logarithm(self, otherwise: str) -> str:
        if self.pile[0] > MAX_PILE:
            return "No transformation mends that while so many values are at one end of the scale."
        if np.nanmin(self.y) <= 0 or self.name.startswith("log"):
            return otherwise
        return f"Try log({self.name}) as the response."

    def largest(self) -> str:
        """The value with the largest residual."""
        subject, visit = divmod(int(np.abs(self.mean).argmax()), self.y.shape[1])
        return (
            f"{self.name} of {words.value_text(float(self.y[subject, visit]))} for subject "
            f"{self.panel.subjects[subject]} at {when(self.panel, subject, visit)}"
        )
