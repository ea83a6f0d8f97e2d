"""The prior as a user states it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsbvar.errors import InputError, unknown

BASES = ("auto", "paper")
_POSITIVE_NUMBERS = ("phi_strength", "V_df", "Sigma_df", "dp_mass", "expected_clusters")


@dataclass(frozen=True, kw_only=True, eq=False)
class Prior:
    """A prior in the data's own units. A field that is left out takes its value from `base`.

    A scalar stands for a constant vector or a multiple of the identity, and a vector given for a
    matrix is its diagonal. Matrices of coefficients are vectorised row by row.

        φ_h ~ N(φ00, V0)     φ00 ~ N(phi_mean, V0 / phi_strength)     V0 ~ IW(V_df, V_scale)
        vec B ~ N(0, B_var)  vec Γ ~ N(0, Gamma_var)                  Σ ~ IW(Sigma_df, Sigma_scale)

    `lsb` has α_h ~ N(alpha_mean, alpha_var); `expected_clusters` picks `alpha_var` by simulation.
    `dp` and `linear_ddp` have ν_h ~ Beta(1, dp_mass). `linear_ddp` has vec Ω_h ~ N(0, Omega_var).
    """

    phi_mean: ArrayLike | None = None
    phi_strength: float | None = None
    V_scale: ArrayLike | None = None
    V_df: float | None = None
    Sigma_scale: ArrayLike | None = None
    Sigma_df: float | None = None
    B_var: ArrayLike | None = None
    Gamma_var: ArrayLike | None = None
    alpha_mean: ArrayLike | None = None
    alpha_var: ArrayLike | None = None
    dp_mass: float | None = None
    Omega_var: ArrayLike | None = None
    expected_clusters: float | None = None
    base: str = "auto"

    def __post_init__(self) -> None:
        if self.base not in BASES:
            raise unknown("prior", self.base, BASES)
        for name, value in self.given().items():
            numbers = _numbers(name, value)
            if name in _POSITIVE_NUMBERS and (numbers.ndim or numbers <= 0):
                raise InputError(f"prior.{name} must be one positive number, not {value!r}.")
        if self.alpha_var is not None and self.expected_clusters is not None:
            raise InputError(
                "prior.expected_clusters chooses prior.alpha_var: give only one of the two."
            )

    def given(self) -> dict[str, Any]:
        """The fields that were set, `base` aside."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: v for name, v in values.items() if v is not None and name != "base"}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Prior):
            return NotImplemented
        ours, theirs = self.given(), other.given()
        same_fields = self.base == other.base and ours.keys() == theirs.keys()
        return same_fields and all(np.array_equal(ours[name], theirs[name]) for name in ours)


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise InputError(f"prior.{name} must be made of finite numbers, not {value!r}.")
    return numbers.astype(float)


def as_vector(name: str, value: Any, size: int) -> np.ndarray:
    """The field `name` as a vector of `size` entries."""
    numbers = _numbers(name, value)
    if numbers.ndim and numbers.size != size:
        raise InputError(
            f"prior.{name} has {numbers.size} entries. Give one number, or {size} for these data."
        )
    return np.broadcast_to(numbers.ravel(), (size,)).copy()


def as_covariance(name: str, value: Any, size: int) -> np.ndarray:
    """The field `name` as a positive definite matrix of `size` rows."""
    matrix = _numbers(name, value)
    if matrix.ndim < 2:
        matrix = np.diag(as_vector(name, matrix, size))
    if matrix.shape != (size, size):
        raise InputError(
            f"prior.{name} has shape {matrix.shape}. Give one number, {size} numbers for its "
            f"diagonal, or a {size} × {size} matrix."
        )
    if (np.diag(matrix) <= 0).any():
        raise InputError(f"prior.{name} holds variances, which must be positive.")
    sd = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sd, sd)
    if not np.allclose(correlation, correlation.T) or (np.linalg.eigvalsh(correlation) <= 0).any():
        raise InputError(f"prior.{name} must be a symmetric, positive definite matrix.")
    return (matrix + matrix.T) / 2
