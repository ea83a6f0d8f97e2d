"""The stored prior, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lsbvar import words

if TYPE_CHECKING:
    from lsbvar.result import Fit

Row = tuple[str, str, np.ndarray]  # the option that sets it, its meaning and its values
_MOST_NUMBERS = 16  # of one hyperparameter


def stored(fit: Fit, name: str) -> np.ndarray:
    return np.asarray(fit.tree["constant_data"].dataset[f"prior_{name}"].values)


def brief(values: np.ndarray) -> str:
    """One number if all are the same, else the first few."""
    flat = np.ravel(values)
    flat = flat[:1] if (flat == flat[0]).all() else flat
    texts = [words.level(float(value)) for value in flat[:_MOST_NUMBERS]]
    return "; ".join(texts) + "; …" * (len(flat) > _MOST_NUMBERS)


def stick_rows(fit: Fit) -> list[Row]:
    mixture = fit.draws.specification.mixture
    if not mixture.logit:
        return [
            ("dp_mass", "Mass of the Dirichlet process", stored(fit, "dp_mass"))
        ] * mixture.clustered
    spread = stored(fit, "alpha_spread")
    return [
        ("alpha_mean", "Mean of the sticks' coefficients", stored(fit, "alpha_mean")),
        ("alpha_var", "Their variance, where fixed", stored(fit, "alpha_var")[spread == 0]),
        ("", "Half-t scale of their standard deviation, where learnt", spread[spread > 0]),
    ]


def stick_sentence(fit: Fit) -> str:
    mixture = fit.draws.specification.mixture
    if not mixture.logit:
        return (
            f"The Dirichlet process had mass {brief(stored(fit, 'dp_mass'))}." * mixture.clustered
        )
    variance = stored(fit, "alpha_var")
    if stored(fit, "alpha_spread").any():
        return (
            f"The sticks' coefficients were Gaussian, with variance {brief(variance[0])} for the "
            "intercept and, for each covariate, a standard deviation with a half-t prior on 3 "
            "degrees of freedom."
        )
    return f"The sticks' coefficients were Gaussian with variance {brief(variance)}."
