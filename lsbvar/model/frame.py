"""The frame: what a structure takes from the data once, and then holds fixed.

It centres and scales the responses and covariates, and turns a visit's time into *features*, the
functions of time that regressors are made with. A run stores it, so new subjects are framed alike.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from lsbvar.model.centring import clipped, continuation
from lsbvar.model.occasions import Occasions

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

_MOST_LOG_SPACING = 3.0
_FAR = 4.0  # pooled standard deviations: a value within them counts in full towards a subject's own
_FEW_BEEPS = 4  # degrees of freedom at which a subject's own counts as much as the pooled one


@dataclass(frozen=True, eq=False)
class Frame:
    """An empty array means that the structure has no use for that part."""

    scale: np.ndarray  # (k,) the responses' pooled standard deviations
    knots: np.ndarray  # of the mean curve. With none, each subject's own mean is taken off.
    curve: np.ndarray  # (knots, k)
    z_centre: np.ndarray
    z_scale: np.ndarray
    x_centre: np.ndarray
    x_scale: np.ndarray
    marks: np.ndarray  # times at equal steps of the visit number, from the first to the last
    entry_edges: np.ndarray  # the times that part the noise classes of first visits,
    later_edges: np.ndarray  # and those of later ones
    spacing: np.ndarray  # () the median time between visits; 0 if it plays no part
    from_first: np.ndarray  # () whether late entry counts as a gap since the first visit

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: np.asarray(getattr(self, field.name), float) for field in fields(self)}

    def start(self, panel: Panel) -> np.ndarray:
        """(n,) the visit at which each subject's series begins."""
        return np.zeros_like(panel.start) if self.from_first else panel.start

    def baseline(self, z: np.ndarray) -> np.ndarray:
        return (z - self.z_centre) / self.z_scale

    def centre(self, time: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(n, L, k) what is taken off the responses. `y` is the subjects' observed ones."""
        if not len(self.knots):
            return np.repeat(own_means(y, self.curve[0])[:, None], time.shape[1], axis=1)
        inside = np.stack([np.interp(time, self.knots, values) for values in self.curve.T], -1)
        if len(self.knots) == 1:
            return inside
        onward = continuation(self.knots, self.curve)[0]
        backward = continuation(-self.knots[::-1], self.curve[::-1])[0]
        before = np.maximum(self.knots[0] - time, 0)
        return inside + self.overshoot(time)[..., None] * onward + before[..., None] * backward

    def amplitude(self, y: np.ndarray) -> np.ndarray:
        """(n, k) each subject's own standard deviation over the pooled one; 1 but in a diary.

        A coefficient of one item on another grows with the ratio of their spreads. So unless each
        person's are divided out, clusters sort people by how they use the scales.
        """
        ratios = np.ones((len(y), y.shape[2]))
        if len(self.knots):
            return ratios
        centred = (y - own_means(y, self.curve[0])[:, None]) / self.scale
        for i, a in np.argwhere(np.isfinite(y).sum(axis=1) > 1):
            r = centred[i, np.isfinite(y[i, :, a]), a]
            sizes, df = np.maximum(np.abs(clipped(r)), np.minimum(np.abs(r), _FAR)), len(r) - 1
            variance = (sizes @ sizes + 0.05) / (df + 0.05)  # never 0, though nothing varies
            # The pooled one fades fast: what is left of a ratio of spreads can make clusters.
            ratios[i, a] = variance ** (0.5 * df**2 / (df**2 + _FEW_BEEPS**2))
        return ratios

    def slope_error(self) -> np.ndarray:
        """(k,) the standard deviation of the slope at which the mean curve is continued."""
        return continuation(self.knots, self.curve)[1] if len(self.knots) > 1 else 0 * self.scale

    def overshoot(self, time: np.ndarray) -> np.ndarray:
        """How far each time lies past the end of the mean curve."""
        return np.maximum(time - self.knots[-1], 0) if len(self.knots) > 1 else 0.0 * time

    @property
    def stages(self) -> np.ndarray:
        """For each noise class, 0 if it is of first visits and 1 if of later ones."""
        return np.repeat([0, 1], [len(self.entry_edges) + 1, len(self.later_edges) + 1])

    def noise_class(self, at: Occasions) -> np.ndarray:
        later = len(self.entry_edges) + 1 + np.searchsorted(self.later_edges, at.time)
        return np.where(at.rank > 0, later, np.searchsorted(self.entry_edges, at.time))

    def log_spacing(self, at: Occasions) -> np.ndarray:
        if not self.spacing:
            return np.zeros(at.time.shape)
        ratio = np.where(at.rank > 0, np.maximum(at.elapsed / self.spacing, 1e-9), 1.0)
        return np.clip(np.log(ratio), -_MOST_LOG_SPACING, _MOST_LOG_SPACING)

    def features(self, names: tuple[str, ...], at: Occasions) -> np.ndarray:
        """(…, features). A name is a product of factors, such as "later*tau2"."""
        known: dict[str, Any] = {}
        values = np.ones((*at.time.shape, len(names)))
        for j, name in enumerate(names):
            for factor in name.split("*"):
                if factor not in known:
                    known[factor] = self._factor(factor, at)
                values[..., j] *= known[factor]
        return values

    def _factor(self, name: str, at: Occasions) -> Any:
        kind = name.rstrip("0123456789")
        number = int(name[len(kind) :] or 0)
        match kind:
            case "one":
                return 1.0
            case "first":
                return at.rank == 0
            case "later":  # "later2" has two visits before it
                return at.rank >= max(number, 1)
            case "x":
                return (at.x[..., number] - self.x_centre[number]) / self.x_scale[number]
            case "spacing":
                return self.log_spacing(at)
            case "knot":
                return np.interp(at.time, self.marks, np.arange(len(self.marks)) == number)
            case "tau":
                place = np.interp(at.time, self.marks, np.linspace(0, 1, len(self.marks)))
                return np.cos(np.pi * number * place) / number
        s = (at.time - self.marks[0]) / (self.marks[-1] - self.marks[0])
        held = np.clip(s, 0, 1)
        return {
            "slope": 2 * s - 1,
            "bend": 3 * held * (held - 1) + 0.5,
            "entry": s,
            "arch": 3 * held * (held - 1),
        }[kind]


def own_means(y: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """(n, k) each subject's mean, with wild values drawn in; `otherwise` where it has no value."""
    means = np.tile(otherwise, (len(y), 1))
    for i, a in np.argwhere(np.isfinite(y).any(axis=1)):
        values = y[i, np.isfinite(y[i, :, a]), a]
        middle = np.median(values)
        means[i, a] = middle + clipped(values - middle).mean()
    return means


def plain_frame(panel: Panel) -> Frame:
    """The frame that changes nothing, which is the paper's."""
    k, p, q, none = panel.y.shape[2], panel.x.shape[2], panel.z.shape[1], np.empty(0)
    return Frame(
        scale=np.ones(k),
        knots=np.zeros(1),
        curve=np.zeros((1, k)),
        z_centre=np.zeros(q),
        z_scale=np.ones(q),
        x_centre=np.zeros(p),
        x_scale=np.ones(p),
        marks=none,
        entry_edges=none,
        later_edges=none,
        spacing=np.array(0.0),
        from_first=np.array(0.0),
    )
