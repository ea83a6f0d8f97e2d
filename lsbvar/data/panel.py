"""The Panel: a cohort on its visit schedule, coded for the model."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsbvar.validation import require_count

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


OPTIONAL = ("exact_times", "breaks")  # the (N, T) fields that most panels lack


class Ahead(NamedTuple):
    """The n steps after each subject's last visit, of which m were asked for."""

    x: np.ndarray  # (N, n, p)
    times: np.ndarray  # (N, n)
    breaks: np.ndarray | None  # (N, n) whether a step has no lag
    asked: np.ndarray  # (N, m) the step of each; −1 if it is not after the subject's last visit


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """N subjects at T scheduled visits, with k responses and their designs. See `read_panel`."""

    subjects: np.ndarray  # (N,) ids in natural order: int64, or str objects
    times: np.ndarray  # (T,) the schedule: floats, or str labels; 1 to T with `exact_times`
    responses: tuple[str, ...]
    varying: tuple[str, ...]
    baseline: tuple[str, ...]  # starts with "Intercept"
    membership: tuple[str, ...]  # likewise
    id_name: str
    time_name: str
    y: np.ndarray  # (N, T, k), NaN where missing
    x: np.ndarray  # (N, T, p), finite everywhere
    z: np.ndarray  # (N, q)
    w: np.ndarray  # (N, m)
    first_visit: str
    start: np.ndarray  # (N,) each subject's first visit
    stop: np.ndarray  # (N,) one past its last observed visit
    first_mean: np.ndarray  # (T, k) prior of the entries missing at a first visit
    first_cov: np.ndarray  # (T, k, k)
    covariates: pd.DataFrame  # by subject: the baseline and membership variables as recorded
    dropped: pd.DataFrame  # id, reason
    notes: tuple[str, ...]
    coding: dict[str, Any]  # plain data: options, levels, and the recipe of each design column
    origin: np.ndarray  # (N,) the day that a subject's dates are measured from, else NaN
    # (rows, 2 + p) subject, visit (or exact time) and x, where the table gives x after `stop`
    planned: np.ndarray
    exact_times: np.ndarray | None = None  # (N, T) each subject's own times, NaN from `stop` on
    breaks: np.ndarray | None = None  # (N, T) whether a visit has no lag, as after a night

    def __repr__(self) -> str:
        return (
            f"<Panel: {len(self.subjects):,} subjects, {len(self.times):,} visits, "
            f"responses {', '.join(self.responses)}>"
        )

    def describe(self) -> str:
        """What was read, how it was coded, and what was left out."""
        from lsbvar.data.describe import describe

        return describe(self)

    @property
    def scaling(self) -> pd.DataFrame:
        """`centre` and `scale` by design column: column = (recorded value − centre) / scale.

        An interaction multiplies variables that are already centred, so its centre is 0 and its
        scale is the product of theirs.
        """
        from lsbvar.data.design import scaling

        return scaling(self.coding)

    def design(self, covariates: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """`z` and `w` for rows of covariates in the user's units, coded as this panel's were."""
        from lsbvar.data.reading.new import code_rows

        return code_rows(self, covariates)

    def read_new(self, path: Source, horizon: int = 0, **options: Any) -> Panel:
        """Other subjects, on this schedule and coded as these were. One visit is enough.

        With a `horizon`, checks that time-varying covariates are known that far ahead. `options`
        are the keywords of `read_panel` that say how the new file is saved, such as `sheet`.
        """
        from lsbvar.data.reading.new import read_new

        return read_new(self, path, horizon, options)

    def future(self, horizon: int, table: Source | None = None) -> tuple[np.ndarray, np.ndarray]:
        """`x` (N, horizon, p) and the times (N, horizon) of the steps after each subject's `stop`.

        Time-varying covariates come from `table`, or else from the table that was read.
        """
        steps = self.ahead(require_count("horizon", horizon, least=0), table=table)
        return steps.x, steps.times

    def ahead(
        self,
        horizon: int | None = None,
        times: Sequence[float] | Sequence[str] | None = None,
        table: Source | None = None,
    ) -> Ahead:
        """The next `horizon` steps of each subject (1 by default), or the steps up to `times`.

        On a schedule, each time must be one of its visits, or of its continuation. With exact
        times, a long span is crossed in steps of the subject's usual spacing. Subjects that need
        fewer steps than others go on past their last time. `table` is as for `future`.
        """
        from lsbvar.data.ahead import ahead

        return ahead(self, horizon, times, table)

    def subset(self, index: ArrayLike | slice) -> Panel:
        """Some of the subjects, by position or by mask, with the coding of the whole."""
        rows = np.atleast_1d(np.arange(len(self.subjects))[index])  # type: ignore[index]
        position = np.full(len(self.subjects), -1)
        position[rows] = np.arange(len(rows))
        planned = self.planned.copy()
        planned[:, 0] = position[planned[:, 0].astype(np.int64)]
        by_subject = ("subjects", "y", "x", "z", "w", "start", "stop", "origin", *self._optional())
        return dataclasses.replace(
            self,
            **{name: getattr(self, name)[rows] for name in by_subject},
            covariates=self.covariates.iloc[rows],
            planned=planned[planned[:, 0] >= 0],
        )

    def _optional(self) -> list[str]:
        return [name for name in OPTIONAL if getattr(self, name) is not None]

    def fingerprint(self) -> str:
        """A hash of the ids and responses: equal for two panels whose fits can be compared."""
        digest = hashlib.sha256(json.dumps([self.y.shape, self.subjects.tolist()]).encode())
        gaps = np.isnan(self.y)
        digest.update(gaps.tobytes())
        digest.update(self.y[~gaps].astype("<f8").tobytes())
        for name in self._optional():
            digest.update(
                name.encode() + np.nan_to_num(getattr(self, name)).astype("<f8").tobytes()
            )
        return digest.hexdigest()

    def to_datasets(self) -> tuple[xr.Dataset, xr.Dataset]:
        """The `observed_data` and `constant_data` groups of a stored run."""
        from lsbvar.data.datasets import to_datasets

        return to_datasets(self)

    @classmethod
    def from_tree(cls, tree: xr.DataTree) -> Panel:
        """The panel that a run was fitted to."""
        from lsbvar.data.datasets import from_tree

        return from_tree(tree)
