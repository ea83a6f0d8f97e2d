"""What a run draws. The store, the diagnostics and the labels all read these lists."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsbvar.model.regressors import CLUSTER, NO_VALUE, SHARED

if TYPE_CHECKING:
    from lsbvar.model.specification import Specification


class Parameter(NamedTuple):
    name: str
    dims: tuple[str, ...]  # after chain and draw
    # An entry in the user's words, from its coordinates. A parameter that has one is diagnosed.
    label: Callable[..., str] | None = None
    # What a draw on the frame's scale is multiplied by, to be in the data's units.
    unit: np.ndarray | float = 1.0
    dtype: type = np.float64

    @property
    def by_component(self) -> bool:
        """Component labels mean nothing from draw to draw, so these are diagnosed by subject."""
        return self.dims[:1] in (("component",), ("stick",))

    def entries(self, coords: Mapping[str, np.ndarray]) -> list[tuple[int, ...]]:
        """The indices of its distinct entries: of a symmetric matrix, the upper triangle."""
        symmetric = self.dims[-1:] and self.dims[-1].endswith("_bis")
        shape = [len(coords[dim]) for dim in self.dims]
        return [index for index in np.ndindex(*shape) if not (symmetric and index[-1] < index[-2])]


def parameters_of(specification: Specification) -> tuple[Parameter, ...]:
    mixture, paper = specification.mixture, specification.structure.base == "paper"
    own = _paper(specification) if paper else _mixed(specification)
    if mixture.logit:
        scale = None if paper else "scale of {} in membership".format
        own += [
            Parameter("alpha", ("stick", "membership")),
            Parameter("alpha_scale", ("membership",), scale),
        ]
    elif mixture.clustered:
        own.append(Parameter("nu", ("stick",)))
    label_type = np.min_scalar_type(-specification.components - 1).type
    return (
        *own,
        Parameter("allocation", ("subject",), dtype=label_type),
        Parameter("n_clusters", (), "number of clusters".format, dtype=np.int16),
    )


def _paper(specification: Specification) -> list[Parameter]:
    def effect(response: str, column: str) -> str:
        if column == "Intercept":
            return f"intercept of {response}"
        return f"effect of {column} on {response}"

    def noise(a: str, b: str) -> str:
        return f"noise variance of {a}" if a == b else f"noise covariance of {a} and {b}"

    return [
        Parameter("Phi", ("component", "response", "lagged")),
        Parameter("B", ("response", "varying"), effect),
        Parameter("Gamma", ("response", "baseline"), effect),
        Parameter("Sigma", ("response", "response_bis"), noise),
        Parameter("phi_mean", ("response", "lagged")),
        *[Parameter("Omega", ("component", "response", "lagged", "baseline"))]
        * specification.mixture.modified,
    ]


def _mixed(specification: Specification) -> list[Parameter]:
    structure, scale = specification.structure, specification.frame.scale

    def units(role: str) -> np.ndarray:
        return np.array(
            [
                scale[r.response] / (1.0 if r.lag == NO_VALUE else scale[r.source])
                for r in specification.of(role)
            ]
        )

    def spread(response: str, a: str, b: str) -> str:
        what = f"variance of {a}" if a == b else f"covariance of {a} and {b}"
        return f"subject effects on {response}: {what}"

    def by_response(name: str, label: str) -> list[Parameter]:
        return [Parameter(name, ("response",), label.format)]

    return [
        Parameter("beta", ("shared_term",), "coefficient of {}".format, units(SHARED)),
        Parameter("theta", ("component", "cluster_term"), None, units(CLUSTER), np.float32),
        Parameter("sigma", ("response", "noise_class"), "noise of {}, {}".format, scale[:, None]),
        Parameter("D", ("response", "effect", "effect_bis"), spread, scale[:, None, None] ** 2),
        Parameter("beta_scale", ("shared_group",), "prior scale of {}".format),
        Parameter("theta_scale", ("cluster_group",), "spread of clusters in {}".format),
        *by_response("value_df", "tails of {}") * (structure.errors == "t"),
        *by_response("subject_df", "likeness of subjects' noise in {}") * structure.subject_effects,
        *by_response("spacing_power", "growth of the noise of {} with spacing")
        * bool(specification.frame.spacing),
    ]
