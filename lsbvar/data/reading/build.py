"""From records to a Panel: who is kept, on what schedule, and how their covariates are coded."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data import design
from lsbvar.data.first_visit import first_visit_prior
from lsbvar.data.notes import Notes, count, number, some
from lsbvar.data.panel import Panel
from lsbvar.data.reading import plausibility, scheduling
from lsbvar.data.reading.keywords import Options, wide_advice
from lsbvar.data.reading.placement import (
    Placed,
    Visits,
    carry,
    check_size,
    lay_out,
    response_values,
)
from lsbvar.data.reading.tables.labels import Values, id_array
from lsbvar.data.reading.tables.records import Records, read_records
from lsbvar.data.reading.tables.sources import Roles, Terms, column_names, open_for_fit
from lsbvar.data.reading.times import diary, schedule
from lsbvar.errors import InputError


@dataclass(frozen=True)
class Cohort:
    """The subjects that are kept, on the schedule, before their covariates are coded."""

    ids: list[str]
    grid: Placed
    origin: np.ndarray
    baseline: dict[str, Values]  # (N,)
    varying: dict[str, Values]  # (N × T,)
    exact_times: np.ndarray | None
    breaks: np.ndarray | None

    def who(self, at: int) -> str:
        return f"subject {self.ids[at]}"

    def who_at_visit(self, at: int) -> str:
        return self.who(at // self.grid.y.shape[1])


def build_panel(options: Options, notes: Notes) -> Panel:
    sources, terms, roles = open_for_fit(options, notes)
    if len(options.responses) > 12 and (advice := wide_advice(options)):
        notes.add(f"The responses are read as {len(options.responses)} variables. {advice}")
    records = read_records(sources, roles, options, notes)
    responses = {factor.name: factor.expression for factor in terms.responses}
    for name, variable in (records.measured | records.baseline).items():
        if np.isnan(variable.data).all():
            raise InputError(f"Column {name!r} is empty: every value in it is missing.")
        plausibility.warn_codes(name, variable, notes)
    values = response_values(records, responses)
    observed = ~np.isnan(values).all(axis=1)

    if options.own_times:
        records = scheduling.between_visits(records, observed, notes)
        if options.trend:
            notes.add(
                f"data.trend={options.trend} was left out: at subjects' own times a visit's "
                "number means nothing, and structure=growth has a free mean curve."
            )

    reasons, few, least = dict(records.lacks), _too_few(options), options.min_visits
    reasons[few] = np.bincount(records.subject[observed], minlength=len(records.ids)) < least
    eligible = _survivors(reasons, records, options)
    placed = scheduling.choose_schedule(records, observed, eligible, options, notes)
    times, visits = placed.times, placed.visits
    attended = np.bincount(visits.subject[visits.observed], minlength=len(records.ids))
    reasons[few] = reasons[few] | (eligible & (attended < least))
    reasons |= {
        reason: lacking & (attended >= least)
        for reason, lacking in never_known(records, visits, roles).items()
    }
    kept = _survivors(reasons, records, options, None if options.own_times else times)
    if options.own_times:
        times = times[: attended[kept].max()]

    cohort = gather(records, visits, values, kept, times, options, notes)
    labels = records.times.labels
    named = bool(labels) and all(time in labels for time in times.tolist())
    shown = np.array([labels[t] for t in times.tolist()], dtype=object) if named else times
    unit = records.times.clock["unit"] or f"the unit of {records.time_name}"
    scheduling.check_lags(cohort.grid, cohort.breaks, unit, options, notes)
    plausibility.check_responses(cohort.grid, list(responses), records)
    plausibility.warn_few(len(cohort.ids), notes)
    plausibility.warn_two_valued(cohort.grid, list(responses), notes)
    plausibility.warn_collinear(cohort.grid, list(responses), notes)
    plausibility.warn_wild(cohort.grid, list(responses), records, notes)
    if not (options.own_times or options.diary):
        plausibility.warn_empty_visits(cohort.grid, shown, records.times.clock["unit"], notes)
        plausibility.warn_interleaved(cohort.grid, shown, notes)
        schedule.warn_uneven(times, records.time_name, notes)

    coding = {
        "options": options.record(),
        "columns": {
            "responses": roles.responses,
            "baseline": roles.baseline,
            "membership": column_names(factor for term in terms.membership for factor in term),
            "varying": roles.varying,
        },
        "trend": _trend(options),
        "responses": responses,
        "clock": records.times.clock,
        "schedule": times.tolist(),
        "other_visits": placed.others,
        **_learn_coding(cohort, terms, options, notes),
    }
    if cohort.exact_times is not None:
        coding["spacing"] = float(schedule.usual_spacing(cohort.exact_times, options.max_gap))
    _warn_wild_covariates(cohort, terms, notes)
    arrays = code_cohort(cohort, records, coding)
    _warn_aliased(arrays, cohort.grid, notes)
    first_mean, first_cov = first_visit_prior(cohort.grid.y)
    return Panel(
        **arrays,
        times=shown,
        responses=tuple(responses),
        id_name=options.id,
        time_name=records.time_name,
        first_visit=options.first_visit,
        first_mean=first_mean,
        first_cov=first_cov,
        dropped=_dropped(records.ids, reasons),
        notes=tuple(notes.lines),
        coding=coding,
    )


def _too_few(options: Options) -> str:
    words = {1: "no observed visit", 2: "fewer than two observed visits"}
    return words.get(options.min_visits, f"fewer than {options.min_visits:,} observed visits")


def _trend(options: Options) -> str | None:
    return None if options.own_times else options.trend


def never_known(records: Records, visits: Visits, roles: Roles) -> dict[str, np.ndarray]:
    """By reason, the subjects with no value of a time-varying covariate to carry forward."""
    last = np.full(len(records.ids), -1)
    np.maximum.at(last, visits.subject[visits.observed], visits.visit[visits.observed])
    reasons = {}
    for name in roles.varying:
        known = ~np.isnan(records.measured[name].data[visits.record])
        known &= visits.visit <= last[visits.subject]
        lacking = np.bincount(visits.subject[known], minlength=len(last)) == 0
        reasons[f"missing {name} at every visit"] = lacking
    return reasons


def gather(
    records: Records,
    visits: Visits,
    values: np.ndarray,
    kept: np.ndarray,
    times: np.ndarray,
    options: Options,
    notes: Notes,
) -> Cohort:
    grid = lay_out(visits, values, kept, len(times), options.first_visit)
    exact = scheduling.own_times(records, grid) if options.own_times else None
    when = np.broadcast_to(times, grid.record.shape) if exact is None else exact
    clock = {}
    if records.varying:
        clock = diary.time_columns(
            records.times.clock, records.time_name, when, records.origin[kept]
        )
    return Cohort(
        [records.ids[at] for at in np.flatnonzero(kept)],
        grid,
        records.origin[kept],
        {name: Values(v.data[kept], v.levels) for name, v in records.baseline.items()},
        {name: carry(name, records, grid, clock, notes) for name in records.varying},
        exact,
        scheduling.find_breaks(when, grid.y, options),
    )


def code_cohort(cohort: Cohort, records: Records, coding: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a Panel that follow from its subjects and a coding."""
    grid, trend = cohort.grid, coding["trend"]
    n, n_visits, k = grid.y.shape
    check_size(n, n_visits, k + len(coding["varying"]))
    baseline = in_levels(cohort.baseline, coding, cohort.who)
    varying = in_levels(cohort.varying, coding, cohort.who_at_visit)
    x = design.evaluate(coding["varying"], varying, n * n_visits, cohort.who_at_visit)
    visit = np.broadcast_to(np.arange(n_visits), (n, n_visits))
    subjects = id_array(cohort.ids)
    covariates = {
        name: v.data
        if v.levels is None
        else pd.Categorical.from_codes(v.data.astype(int), v.levels)
        for name, v in baseline.items()
    }
    return {
        "subjects": subjects,
        "varying": (*design.trend_names(trend), *coding["varying"]),
        "baseline": tuple(coding["baseline"]),
        "membership": tuple(coding["membership"]),
        "y": grid.y,
        "x": np.dstack([design.trend_values(trend, visit), x.reshape(n, n_visits, x.shape[1])]),
        "z": design.evaluate(coding["baseline"], baseline, n, cohort.who),
        "w": design.evaluate(coding["membership"], baseline, n, cohort.who),
        "start": grid.start,
        "stop": grid.stop,
        "covariates": pd.DataFrame(
            covariates, index=pd.Index(subjects, name=coding["options"]["id"])
        ),
        "origin": cohort.origin,
        "planned": plan(records, grid.later, coding, strict=False),
        "exact_times": cohort.exact_times,
        "breaks": cohort.breaks,
    }


def in_levels(
    variables: design.Variables, coding: Mapping[str, Any], who: design.Who | None
) -> dict[str, Values]:
    levels = coding["levels"]
    return {
        name: design.recode(name, values, levels[name], who) if name in levels else values
        for name, values in variables.items()
    }


def plan(records: Records, visits: Visits, coding: Mapping[str, Any], strict: bool) -> np.ndarray:
    """(rows, 2 + p) subject, visit or exact time, and x, where every covariate is given.

    Unless `strict`, an unseen level only leaves its visit out: no forecast may ever need it.
    """
    trend, names = coding["trend"], coding["columns"]["varying"]
    if not names:
        return np.empty((0, 2 + len(design.trend_names(trend))))

    def who(at: int) -> str:
        return records.where(visits.record[at])

    given = {n: Values(v.data[visits.record], v.levels) for n, v in records.measured.items()}
    variables = in_levels({name: given[name] for name in names}, coding, who if strict else None)
    x = design.evaluate(coding["varying"], variables, len(visits.record), who)
    complete = np.all([~np.isnan(values.data) for values in variables.values()], axis=0)
    when = records.time[visits.record] if "spacing" in coding else visits.visit
    columns = [visits.subject, when, design.trend_values(trend, visits.visit), x]
    return np.column_stack(columns)[complete]


def _survivors(
    reasons: dict[str, np.ndarray],
    records: Records,
    options: Options,
    times: np.ndarray | None = None,
) -> np.ndarray:
    kept = ~np.any(list(reasons.values()), axis=0)
    if not kept.any():
        causes = [f"{r} ({count(m.sum(), 'subject')})" for r, m in reasons.items() if m.any()]
        keys = "data.id and data.time" if options.min_visits <= 2 else "data.min_visits"
        advice = f" Check {keys}." if reasons[_too_few(options)].all() else ""
        if times is not None and records.times.labels:
            labels = some(records.times.labels.values(), 12)
            advice = f" The visits in {records.time_name} are {labels}: check data.visits."
        elif times is not None and not options.beep:
            advice = (
                f" The schedule is {some(map(number, times))}, and {records.time_name} runs from "
                f"{number(records.time.min())} to {number(records.time.max())}: check "
                "data.visits, data.step and data.tolerance."
            )
            if records.times.clock["kind"] == "dates":
                advice += f" Dates are measured in {records.times.clock['unit']} (data.time_unit)."
        raise InputError(f"No subject is left to fit: {'; '.join(causes)}.{advice}")
    return kept


def _dropped(ids: list[str], reasons: dict[str, np.ndarray]) -> pd.DataFrame:
    gone = np.flatnonzero(np.any(list(reasons.values()), axis=0))
    why = ["; ".join(reason for reason, mask in reasons.items() if mask[at]) for at in gone]
    return pd.DataFrame({"id": id_array(ids)[gone].tolist(), "reason": why}, dtype=object)


def _learn_coding(cohort: Cohort, terms: Terms, options: Options, notes: Notes) -> dict[str, Any]:
    levels = {}
    for name, values in (cohort.baseline | cohort.varying).items():
        if values.levels is not None:
            levels[name] = design.settle_levels(name, values, len(cohort.ids), options)
            if len(levels[name]) == 1:
                notes.warn(f"{name} is constant ({levels[name][0]!r}), so it adds no column.")
    coding: dict[str, Any] = {"levels": levels}
    baseline = in_levels(cohort.baseline, coding, cohort.who)
    varying = in_levels(cohort.varying, coding, cohort.who_at_visit)
    for key in ("baseline", "membership"):
        coding[key] = design.make_recipe(
            getattr(terms, key), baseline, options.standardize, cohort.who
        )
    coding["varying"] = design.make_recipe(terms.varying, varying, False, cohort.who_at_visit)
    del coding["varying"][design.INTERCEPT]
    names = Counter([*design.trend_names(_trend(options)), *coding["varying"], *coding["baseline"]])
    if names.most_common(1)[0][1] > 1:
        raise InputError(
            f"{names.most_common(1)[0][0]!r} would be in the model twice. Keep it in only one of "
            "data.baseline, data.varying and data.trend."
        )
    return coding


def _warn_wild_covariates(cohort: Cohort, terms: Terms, notes: Notes) -> None:
    """Each number is judged as it enters the model: an income may be wild, and its log tame."""
    for own, variables in (
        (terms.baseline + terms.membership, cohort.baseline),
        (terms.varying, cohort.varying),
    ):
        for factor in dict.fromkeys(factor for term in own for factor in term):
            if factor.column is None or variables[factor.column].levels is None:
                values = design.number_column(factor.name, factor.expression, variables, cohort.who)
                values = values.reshape(len(cohort.ids), -1)
                plausibility.warn_wild_covariate(factor.name, values, cohort.ids, notes)


def _warn_aliased(arrays: dict[str, Any], grid: Placed, notes: Notes) -> None:
    z, x, w = arrays["z"], arrays["x"], arrays["w"]
    design.warn_aliased([w], arrays["membership"], notes)
    # One visit at a time, since z repeated at every visit could be the largest array of the fit.
    blocks = (np.hstack([z[seen], x[seen, t]]) for t, seen in enumerate(grid.spanned.T))
    design.warn_aliased(blocks, arrays["baseline"] + arrays["varying"], notes)
