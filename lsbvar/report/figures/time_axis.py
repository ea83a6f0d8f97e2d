"""Time in a figure: where each value stands, and the spans over which values are summarised."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lsbvar import words
from lsbvar.arrays import quantiles
from lsbvar.data.panel import Panel
from lsbvar.posterior import timeline
from lsbvar.report.figures import inputs, wrapping
from lsbvar.report.figures.sheet import Sheet, whole_numbers

_MOST_VISITS = 300  # that are summarised one by one
_LONGEST_PATH = 200  # points, past which a diary's path joins means of several
_MOST_POINTS = 5000  # in all the paths of a panel


class TimeAxis:
    """A schedule's visits, or each subject's true times. Labelled visits stand at 0, 1, …"""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.x = timeline.clock(panel)  # (N, T)
        self.exact = panel.exact_times is not None
        self.numeric = panel.times.dtype.kind in "fiu"
        #: A diary or the like: its paths are noise to the eye, unless few are drawn.
        self.dense = panel.breaks is not None or len(panel.times) > _MOST_VISITS
        self._periods = timeline.periods(panel) if self.exact or self.dense else None
        self._block = -(-len(panel.times) // _LONGEST_PATH) if self.dense else 1
        unit = panel.coding.get("clock", {}).get("unit")
        self.label = f"{panel.time_name} ({unit})" if unit else panel.time_name

    @property
    def pooled(self) -> bool:
        """Whether a summary is of a span of time, and not of one visit."""
        return self._periods is not None

    @property
    def most_paths(self) -> int:
        return 3 if self.dense else max(10, _MOST_POINTS // len(self.panel.times))

    @property
    def path_note(self) -> str:
        return f"A subject's line joins its means of {self._block} visits." * (self._block > 1)

    def text(self, time: float) -> str:
        """A place on the axis, in words."""
        if not self.numeric:
            return str(self.panel.times[round(time)])
        return words.level(float(time)) if self.pooled else words.value_text(float(time))

    def spans(self, values: np.ndarray, rows: ArrayLike | None = None) -> list[np.ndarray]:
        """The cells of `values` (subject, visit, …) in each span. `rows` says whose they are."""
        if self._periods is None:
            return list(values.swapaxes(0, 1))
        index = self._periods.index[slice(None) if rows is None else np.asarray(rows)]
        return [values[index == period] for period in range(len(self._periods.names))]

    def quantiles(
        self, values: np.ndarray, levels: list[float], rows: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The middle time of each span, and the quantiles (level, span, …) of its `values`."""
        if self._periods is None:
            return self.x[0], quantiles(values, levels)
        seen = np.isfinite(values).reshape(*values.shape[:2], -1).any(axis=2)
        times = np.where(seen, self.x[slice(None) if rows is None else np.asarray(rows)], np.nan)
        return (
            np.concatenate([quantiles(part, [0.5]) for part in self.spans(times, rows)]),
            np.stack([quantiles(part, levels) for part in self.spans(values, rows)], axis=1),
        )

    def median(
        self, values: np.ndarray, rows: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        x, (middle,) = self.quantiles(values, [0.5], rows)
        return x, middle

    def place(self, times: ArrayLike) -> np.ndarray:
        """Where the entries of a table's `time` column stand."""
        if self.numeric:
            return np.asarray(times, dtype=float)
        order = {label: j for j, label in enumerate(self.panel.times)}
        return np.array([order[label] for label in np.asarray(times)], dtype=float)

    def lines(self, values: np.ndarray, rows: ArrayLike) -> list[np.ndarray]:
        """The points (time, value) of each of these subjects. Gaps are bridged, but no break."""
        lines = []
        for row in np.asarray(rows):
            seen = np.isfinite(values[row])
            points = np.column_stack([self.x[row, seen], values[row, seen]])
            if self._block > 1:
                parts = np.array_split(points, max(1, len(points) // self._block))
                points = np.array([part.mean(axis=0) for part in parts if len(part)]).reshape(-1, 2)
            elif self.panel.breaks is not None:
                cuts = np.flatnonzero(np.diff(np.cumsum(self.panel.breaks[row])[seen])) + 1
                points = np.insert(points, cuts, np.nan, axis=0)
            lines.append(points)
        return lines

    def apply(
        self, sheet: Sheet, axes: Axes, *, labelled: bool = True, span: ArrayLike | None = None
    ) -> None:
        """Make this the x axis of `axes`: all of it, or enough to hold the times in `span`."""
        low, high = inputs.limits([self.x.min(), self.x.max()] if span is None else span, 0.04)
        axes.set_xlim(low, high)
        if not self.numeric:
            inside = [t for t in range(len(self.panel.times)) if low <= t <= high]
            keep = [inside[j] for j in wrapping.every(inside, 7)]
            sheet.xnames(axes, self.panel.times[keep].tolist(), keep)
        elif not self.exact and (self.x[0] % 1 == 0).all():
            whole_numbers(axes.xaxis)
        axes.tick_params(labelbottom=labelled)
