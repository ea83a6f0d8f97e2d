"""The specification: one model for one panel, in full. Whatever depends on the model asks it."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lsbvar.errors import InputError, unknown
from lsbvar.model.frame import Frame, plain_frame
from lsbvar.model.framing import frame_of
from lsbvar.model.mixtures import MAX_COMPONENTS, MIXTURES, MODELS, Mixture
from lsbvar.model.parameters import Parameter, parameters_of
from lsbvar.model.regressors import (
    CLUSTER,
    FREE,
    SHARED,
    SUBJECT,
    Regressor,
    describe_feature,
    regressors_of,
)
from lsbvar.model.structure import Structure
from lsbvar.model.suitability import check_suitable
from lsbvar.validation import require_count

if TYPE_CHECKING:
    import xarray as xr

    from lsbvar.data.panel import Panel

PAPER = Structure("paper")


@dataclass(frozen=True, eq=False)
class Specification:
    model: str
    structure: Structure
    components: int
    frame: Frame
    regressors: tuple[Regressor, ...]

    @property
    def mixture(self) -> Mixture:
        return MIXTURES[self.model]

    @property
    def by_covariates(self) -> bool:
        """Whether the clusters' weights depend on the membership covariates."""
        return self.mixture.logit

    @property
    def paper(self) -> bool:
        return self.structure == PAPER

    @property
    def format(self) -> int:
        """That of its stored runs."""
        return 1 if self.paper else 2

    @property
    def scaled(self) -> bool:
        """Whether subjects or values have unseen noise scales, so that it is not Gaussian."""
        return self.structure.subject_effects or self.structure.errors == "t"

    @property
    def likelihood(self) -> str:
        """What the stored pointwise log-likelihood is the density of."""
        if self.paper:
            return "the modelled visits"
        given = [
            *["its own mean"] * (not len(self.frame.knots)),
            *["its own noise scale"] * self.structure.subject_effects,
            *["each value's noise scale"] * (self.structure.errors == "t"),
        ]
        return "all of a subject's visits" + f", given {' and '.join(given)}" * bool(given)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self)

    def parameter(self, name: str) -> Parameter | None:
        return next((found for found in self.parameters if found.name == name), None)

    def of(self, role: str) -> list[Regressor]:
        return [regressor for regressor in self.regressors if regressor.role == role]

    @cached_property
    def features(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(regressor.feature for regressor in self.regressors))

    @cached_property
    def effects(self) -> tuple[str, ...]:
        """The features that each subject has a coefficient of, for every response."""
        return tuple(dict.fromkeys(regressor.feature for regressor in self.of(SUBJECT)))

    def groups(self, role: str) -> tuple[list[tuple[int, str]], np.ndarray]:
        """The (response, group) pairs with a learnt scale, and each regressor's: −1 if free."""
        pairs = [(regressor.response, regressor.group) for regressor in self.of(role)]
        number = {p: j for j, p in enumerate(dict.fromkeys(p for p in pairs if p[1] != FREE))}
        return list(number), np.array([number.get(pair, -1) for pair in pairs], dtype=np.int64)

    def coords(self, panel: Panel) -> dict[str, np.ndarray]:
        """The labels along every dimension of the parameters."""
        names: dict[str, Any] = {
            **dict.fromkeys(("response", "response_bis", "lagged"), panel.responses),
            **{dim: getattr(panel, dim) for dim in ("varying", "baseline", "membership")},
            **dict.fromkeys(
                ("effect", "effect_bis"), tuple(describe_feature(f, panel) for f in self.effects)
            ),
            "noise_class": self._noise_classes(panel),
        }
        for role in (SHARED, CLUSTER):
            names[f"{role}_term"] = [regressor.describe(panel) for regressor in self.of(role)]
            names[f"{role}_group"] = [f"{panel.responses[a]}: {g}" for a, g in self.groups(role)[0]]
        return {dim: np.array(list(labels), dtype=object) for dim, labels in names.items()} | {
            "subject": panel.subjects,
            "component": np.arange(self.components),
            "stick": np.arange(self.components - 1),
        }

    def _noise_classes(self, panel: Panel) -> list[str]:
        names = []
        for stage, edges in (("first", self.frame.entry_edges), ("later", self.frame.later_edges)):
            names += [f"{stage} visits before {panel.time_name} {edge:.9g}" for edge in edges]
            last = f" after {panel.time_name} {edges[-1]:.9g}" if len(edges) else ""
            names.append(f"{stage} visits{last}")
        return names

    def as_dataset(self) -> xr.Dataset:
        """What a run of format 2 keeps of it, in `constant_data`."""
        import xarray as xr

        dataset = xr.Dataset()
        for name, values in {} if self.paper else self.frame.arrays().items():
            dataset[f"frame_{name}"] = ([f"frame_{name}_{j}" for j in range(values.ndim)], values)
        if not self.paper:
            record = {"structure": self.structure.as_config(), "regressors": self.regressors}
            dataset["frame_scale"].attrs["specification"] = json.dumps(record)
        return dataset


def specify(
    panel: Panel, model: str, components: int, structure: Structure = PAPER
) -> Specification:
    """The specification for these data, or an error that says why there is none."""
    if model not in MODELS:
        raise unknown("model", model, MODELS)
    components = require_count("components", components, most=MAX_COMPONENTS)
    check_suitable(panel, model, structure)
    return _specify(panel, model, components if MIXTURES[model].clustered else 1, structure)


def _specify(panel: Panel, model: str, components: int, structure: Structure) -> Specification:
    frame = plain_frame(panel) if structure == PAPER else frame_of(panel, structure)
    regressors = regressors_of(panel, structure, MIXTURES[model], frame)
    return Specification(model, structure, components, frame, regressors)


def stored_specification(tree: xr.DataTree, panel: Panel) -> Specification:
    """That of a run. Compiled code indexes by it, so it is checked."""
    model, sizes = str(tree.attrs.get("model", "lsb")), tree["posterior"].sizes
    components, constant = int(sizes["component"]), tree["constant_data"].dataset
    try:
        if "frame_scale" not in constant:
            return _specify(panel, model, components, PAPER)
        record = json.loads(constant["frame_scale"].attrs["specification"])
        frame = Frame(*(np.array(constant[f"frame_{f.name}"], float) for f in fields(Frame)))
        regressors = tuple(Regressor(*entries) for entries in record["regressors"])
        found = Specification(
            model, Structure(**record["structure"]), components, frame, regressors
        )
        k, q = len(panel.responses), len(panel.baseline)
        for r in regressors:
            last_source = r.response if r.lag == 0 else k
            if not (
                r.response in range(k)
                and r.source in range(last_source)
                and r.covariate in range(q)
                and r.lag in range(-1, found.structure.lags + 1)
            ):
                raise ValueError(f"it has the regressor {r}")
        for dim, labels in found.coords(panel).items():
            if sizes.get(dim, len(labels)) != len(labels):
                raise ValueError(f"its draws have the wrong size along {dim}")
        return found
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"The specification stored with this run is damaged ({error}). "
            "Restore the run from a copy, or fit it again."
        ) from error
