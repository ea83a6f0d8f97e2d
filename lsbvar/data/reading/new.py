"""New subjects and future visits, coded as the fitted ones were.

Everything here works from a panel's `coding`, and parses no formula.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data import design
from lsbvar.data.notes import WARNING, Notes, count, number, some
from lsbvar.data.panel import Panel, Source
from lsbvar.data.reading import plausibility
from lsbvar.data.reading.build import code_cohort, gather, in_levels, never_known, plan
from lsbvar.data.reading.files.formats import read_table
from lsbvar.data.reading.files.table import NoColumn, fold
from lsbvar.data.reading.keywords import Options, check_options
from lsbvar.data.reading.placement import Visits, response_values
from lsbvar.data.reading.scheduling import between_visits, follow_schedule
from lsbvar.data.reading.tables.labels import read_covariate
from lsbvar.data.reading.tables.merging import Conflict
from lsbvar.data.reading.tables.records import Records, read_records
from lsbvar.data.reading.tables.sources import Roles, open_sources
from lsbvar.data.reading.tables.wide import stems_of
from lsbvar.errors import InputError, unknown

# How one file was saved says nothing of the next; a study's codes and conventions carry over.
OF_THE_FILE = ("sheet", "header_row", "encoding", "delimiter", "baseline_path", "baseline_sheet")
OF_THE_STUDY = (
    *("decimal", "date_format", "missing", "not_missing"),
    *("wide", "baseline_changes", "tolerance", "measure", "value", "duplicates", "columns"),
)
KINDS = {
    "numbers": "numbers",
    "dates": "dates",
    "durations": "lengths of time",
    "numbered": "numbered labels",
    "listed": "labels",
}


def read_new(panel: Panel, path: Source, horizon: int, changes: Mapping[str, Any]) -> Panel:
    coding, notes = panel.coding, Notes()
    options = _options(panel, path, changes)
    roles = _roles(panel)
    records = _read(panel, roles, options, notes)
    values = response_values(records, coding["responses"])
    observed = ~np.isnan(values).all(axis=1)
    if options.own_times:
        records = between_visits(records, observed, notes)
    placing = Notes()  # whose warning would advise options that only a fit takes
    placed = follow_schedule(records, observed, coding, options, placing)
    notes.lines |= {line: None for line in placing.lines if not line.startswith(WARNING)}
    times, visits = placed.times, placed.visits
    if lost := observed.sum() - visits.observed.sum():
        notes.warn(
            f"{count(lost, 'row')} of the new subjects matched no visit of the fit's schedule, "
            f"or lost to a nearer row, and went unused. The visits are {_schedule(panel)}."
        )
    attended = np.bincount(visits.subject[visits.observed], minlength=len(records.ids))
    where = "" if options.own_times else f" at a visit of the fit ({_schedule(panel)})"
    unseen = {f"no response{where}": attended == 0}
    for reason, lacking in (records.lacks | unseen | never_known(records, visits, roles)).items():
        if lacking.any():
            who = some(records.ids[at] for at in np.flatnonzero(lacking))
            raise InputError(f"New subject {who}: {reason}. Fill it in, or leave the subject out.")
    for name, variable in records.measured.items():
        if name in panel.responses:
            fitted = panel.y[..., panel.responses.index(name)]
            plausibility.warn_unlike(name, variable.data, fitted, records, notes)
    for name, variable in records.baseline.items():
        if variable.levels is None:
            plausibility.warn_unlike(
                name, variable.data, panel.covariates[name].to_numpy(), None, notes
            )

    everyone = np.ones(len(records.ids), dtype=bool)
    cohort = gather(records, visits, values, everyone, times, options, notes)
    visit = np.minimum(np.arange(len(times)), len(panel.times) - 1)  # they may have more visits
    new = dataclasses.replace(
        panel,
        **code_cohort(cohort, records, coding),
        times=times if len(times) > len(panel.times) else panel.times,
        first_mean=panel.first_mean[visit],
        first_cov=panel.first_cov[visit],
        dropped=panel.dropped.iloc[:0],
        notes=tuple(notes.lines),
    )
    new.future(horizon)
    notes.emit(stacklevel=2)
    return new


def code_rows(panel: Panel, covariates: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    roles, notes = _roles(panel), Notes()
    # These are values in memory, so the file's codes and decimal mark don't apply to them.
    options = _options(panel, covariates, {"missing": None, "decimal": None, "columns": None})
    names = set(map(fold, roles.baseline))
    table = read_table(covariates, lambda heading: fold(heading) in names, options, notes)
    variables = {}
    for name in roles.baseline:
        column = table.column(name)
        variables[name] = read_covariate(table, column, roles.categorical[name], options, notes)
        if (missing := np.isnan(variables[name].data)).any():
            raise InputError(f"{name} is missing in {table.where(int(missing.argmax()))}.")
    variables = in_levels(variables, panel.coding, table.where)
    z, w = (
        design.evaluate(panel.coding[key], variables, len(table.rows), table.where)
        for key in ("baseline", "membership")
    )
    return z, w


def planned_rows(panel: Panel, table: Source) -> np.ndarray:
    """Rows for `Panel.planned`, from a table of ids, times and time-varying covariates."""
    notes = Notes()
    options = _options(panel, table, {})
    roles = dataclasses.replace(_roles(panel), responses=[], baseline=[])
    ids = [str(subject) for subject in panel.subjects]
    origins = dict(zip(ids, panel.origin.tolist(), strict=True))
    records = _read(panel, roles, options, notes, origins)
    unseen = np.zeros(len(records.time), dtype=bool)
    visits = follow_schedule(records, unseen, panel.coding, options, notes).visits
    position = {word: at for at, word in enumerate(ids)}
    subject = np.array([position.get(word, -1) for word in records.ids])[visits.subject]
    if panel.exact_times is None:
        ours = (subject >= 0) & (visits.visit >= panel.stop[subject])
    else:
        last = np.nanmax(panel.exact_times, axis=1)
        ours = (subject >= 0) & (records.time[visits.record] > last[subject])
    notes.emit(stacklevel=5)
    visits = Visits(visits.record[ours], subject[ours], visits.visit[ours], visits.observed[ours])
    return plan(records, visits, panel.coding, strict=True)


def _options(panel: Panel, path: Source, changes: Mapping[str, Any]) -> Options:
    for key in changes:
        if key not in OF_THE_FILE + OF_THE_STUDY:
            raise unknown("option for new subjects", key, OF_THE_FILE + OF_THE_STUDY)
    given = {
        **panel.coding["options"],
        **dict.fromkeys(OF_THE_FILE),
        "path": path,
        **changes,
    }
    if not given["wide"] and not isinstance(given["time"], list):
        given["time"] = panel.time_name
    scheduled = panel.exact_times is None and panel.breaks is None
    if scheduled and given["visits"] is None and given["step"] is None:
        given["visits"] = panel.coding["schedule"]
    options = check_options(given)
    levels = [level for levels in panel.coding["levels"].values() for level in levels]
    return dataclasses.replace(options, not_missing=options.not_missing + levels)


def _roles(panel: Panel) -> Roles:
    columns = panel.coding["columns"]
    kinds = {n: n in panel.coding["levels"] for n in columns["baseline"] + columns["varying"]}
    return Roles(columns["responses"], columns["baseline"], columns["varying"], kinds)


def _read(
    panel: Panel,
    roles: Roles,
    options: Options,
    notes: Notes,
    origins: dict[str, float] | None = None,
) -> Records:
    clock = panel.coding["clock"]
    if panel.times.dtype == object:
        clock = clock | {"names": dict(zip(panel.times, panel.coding["schedule"], strict=True))}
    try:
        measured = {*roles.responses, *roles.varying}
        sources = open_sources(options, measured, set(roles.baseline), notes)
        sources.require(roles.responses + roles.baseline + roles.varying)
        records = read_records(sources, roles, options, notes, clock, origins)
    except NoColumn as error:
        if options.wide or not stems_of(error.table.header, options):
            raise
        raise InputError(
            f"{error} If each visit has its own column, give data.wide=true."
        ) from None
    except Conflict as error:
        raise InputError(f"{error} Correct them, or give data.duplicates=first or last.") from None
    kind = records.times.clock["kind"]
    if kind != clock["kind"] and (kind, clock["kind"]) != ("numbers", "durations"):
        raise InputError(
            f"The fit's {panel.time_name} held {KINDS[clock['kind']]}, but that of "
            f"{sources.tables[0].name} holds {KINDS[kind]}. Write them alike."
        )
    return records


def _schedule(panel: Panel) -> str:
    return some((t if isinstance(t, str) else number(t) for t in panel.times.tolist()), 12)
