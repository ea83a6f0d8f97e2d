"""A panel on its frame's scale, which is how `growth` and `diary` are sampled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsbvar.model.framing import followed
from lsbvar.model.occasions import Occasions, occasions_of
from lsbvar.model.regressors import NO_VALUE, Regressor
from lsbvar.model.specification import Specification

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

# Values are rounded to this share of a standard deviation. A change of units or origin alters only
# the digits below it, so as a rule it gives the very same draws.
_GRAIN = 2.0**-22


class Standardised(NamedTuple):
    y: np.ndarray  # (N, T, k), NaN where missing
    centre: np.ndarray  # (N, T, k) what was taken off, in the data's units
    at: Occasions
    z: np.ndarray  # (N, q)
    start: np.ndarray
    stop: np.ndarray
    scale: np.ndarray  # (N, k) what was then divided by

    @classmethod
    def of(cls, specification: Specification, panel: Panel) -> Standardised:
        frame, start = specification.frame, specification.frame.start(panel)
        at = occasions_of(panel, start)
        centre, scale = frame.centre(at.time, panel.y), frame.scale * frame.amplitude(panel.y)
        y = np.round((panel.y - centre) / scale[:, None] / _GRAIN) * _GRAIN
        return cls(y, centre, at, frame.baseline(panel.z), start, panel.stop, scale)

    def followed(self) -> np.ndarray:
        return followed(self.start, self.stop, self.y.shape[1])

    def missing(self) -> np.ndarray:
        """(n, 3): subject, visit and response of each value to impute."""
        return np.argwhere(np.isnan(self.y) & self.followed()[:, :, None])

    def filled(self) -> np.ndarray:
        """`y` with each gap at the subject's rough level, and 0 outside its series."""
        seen = np.isfinite(self.y)
        level = np.nansum(np.clip(self.y, -4, 4), axis=1) / (seen.sum(axis=1) + 0.5)
        return np.where(seen, self.y, level[:, None]) * self.followed()[:, :, None]

    def columns(
        self, specification: Specification, regressors: Sequence[Regressor], y: np.ndarray
    ) -> np.ndarray:
        """(N, T, regressors) their values when the responses are `y`; 0 outside a series."""
        values = specification.frame.features(tuple(r.feature for r in regressors), self.at)
        for j, r in enumerate(regressors):
            values[..., j] *= self.z[:, None, r.covariate]
            if r.lag != NO_VALUE:
                own = y[..., r.source]
                earlier = sum(sign * np.roll(own, lag, axis=1) for lag, sign in r.values())
                values[..., j] = np.where(values[..., j] != 0, values[..., j] * earlier, 0.0)
        return np.where(self.followed()[..., None], values, 0.0)
