"""The user's one or two tables, opened and trimmed, and the part that each column plays."""

from __future__ import annotations

import contextlib
import dataclasses
import difflib
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from lsbvar.data.advice import spell
from lsbvar.data.arithmetic import columns_of, summands
from lsbvar.data.formula import Factor, Term, mentioned, parse_response, parse_terms
from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.formats import read_table
from lsbvar.data.reading.files.margins import trim
from lsbvar.data.reading.files.table import Column, Table, Wanted, fold
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.tables.measures import spread
from lsbvar.data.reading.tables.numbers import is_number
from lsbvar.data.reading.tables.wide import bare_visit, find_visits, melt, remainder
from lsbvar.errors import InputError, unknown


@dataclass(frozen=True)
class Sources:
    tables: list[Table]  # the visits, in long form; then the baseline covariates, if apart
    time: Column

    def has(self, name: str) -> bool:
        return any(table.find(name) is not None for table in self.tables)

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if not self.has(name):
                raise self.tables[0].no_column(name, self.tables[-1].header)


@dataclass(frozen=True)
class Roles:
    """Column names by use."""

    responses: list[str]
    baseline: list[str]  # those of the membership too
    varying: list[str]
    categorical: dict[str, bool]  # where it is settled before the cells are seen


@dataclass(frozen=True)
class Terms:
    responses: list[Factor]
    baseline: list[Term]
    membership: list[Term]
    varying: list[Term]


def _names(options: Options, measured: set[str], fixed: set[str]) -> Wanted:
    repeated = {*measured, *options.time_columns, *filter(None, [options.value])}
    names = set(map(fold, repeated | fixed))

    def wanted(heading: str) -> bool:
        if fold(heading) in names or not options.wide:
            return fold(heading) in names
        return bool(bare_visit(heading, options)) or any(remainder(heading, s) for s in repeated)

    return wanted


def _always(options: Options) -> set[str]:
    return {options.id, *filter(None, [options.birth_date, options.measure])}


def open_whole(options: Options, notes: Notes) -> Table:
    """Every column of the main table, as it was saved."""
    wanted = _names(options, mentioned(options.responses), _always(options))
    return read_table(options.path, wanted, options, notes, whole=True)


def headless(table: Table) -> InputError:
    width = len(table.header)
    return InputError(
        f"{table.name} seems to have no header: its first row is {some(table.header, 30)}. Name "
        f"its {width} columns in order, as in "
        f"{spell(columns=[f'v{j + 1}' for j in range(min(width, 30))])}, and "
        "use those names in the other options."
    )


def _check_header(table: Table, options: Options) -> None:
    """Refuse a first row of data whose cells were given as the names of the columns."""
    counted = [[str(j + first) for j in range(len(table.header))] for first in (-1, 0, 1)]
    if table.header[1:] in [names[1:] for names in counted] or options.wide or options.columns:
        return  # pandas numbers the columns that it has no names for
    ids = table.column(options.id)
    if all(map(is_number, options.time_columns + options.responses)) and (
        is_number(options.id) or options.id in ids.text
    ):
        raise headless(table)


def _lone_response(options: Options) -> str | None:
    """The one variable that bare headings, such as years, would be the visits of."""
    if len(options.responses) != 1:
        return None
    with contextlib.suppress(InputError):
        factor = parse_response(options.responses[0], lambda name: False)
        if len(names := column_names([factor])) == 1:
            return names[0]
    return options.responses[0]


def open_sources(options: Options, measured: set[str], fixed: set[str], notes: Notes) -> Sources:
    """Read the columns that may be `measured` at each visit, or `fixed` for a subject."""
    fixed = fixed | _always(options)
    fixed_names = set(map(fold, fixed | measured))
    table = read_table(options.path, _names(options, measured, fixed), options, notes)
    if not table.header:
        raise InputError(f"{table.name} is empty: it has no columns.")
    if isinstance(options.path, str | os.PathLike):
        _check_header(table, options)
    value = options.value or "value"
    if not options.wide:
        table = trim(table, options.id, options.time, notes)
        time = table.column(options.time or "")
    else:
        table.column(options.id)
        stems = sorted(measured, key=lambda stem: (stem not in options.responses, stem))
        stems, lone = ([value], value) if options.measure else (stems, _lone_response(options))
        find_visits(table, stems, lone, options)  # before rows without them are taken for notes
        table = trim(table, options.id, None, notes)
        table, time = melt(table, stems, lone, sorted(fixed), options, notes)
    # Other subjects, or plans for the future, may come with a column for each variable.
    if options.measure and (table.find(options.measure) or not any(map(table.find, measured))):
        table = spread(table, options.measure, value, fixed_names, notes)
    tables = [table]
    if options.baseline_path is not None or options.baseline_sheet is not None:
        source = options.path if options.baseline_path is None else options.baseline_path
        layout = dataclasses.replace(
            options, sheet=options.baseline_sheet, header_row=None, delimiter=None, columns=None
        )
        visits_only = {fold(name) for name in options.responses} - set(map(fold, fixed))
        second = read_table(source, lambda h: fold(h) in fixed_names - visits_only, layout, notes)
        if second.name == table.name:
            second = dataclasses.replace(second, name="the baseline table")
        second = trim(second, options.id, None, notes)
        tables = [
            dataclasses.replace(table, peers=tuple(second.columns)),
            dataclasses.replace(second, peers=tuple(table.columns)),
        ]
    return Sources(tables, time)


def open_for_fit(options: Options, notes: Notes) -> tuple[Sources, Terms, Roles]:
    membership = options.baseline if options.membership is None else options.membership
    sources = open_sources(
        options,
        mentioned(options.responses + options.varying),
        mentioned(options.baseline + membership),
        notes,
    )
    for item in options.responses + options.baseline + membership + options.varying:
        parse = parse_response if item in options.responses else _parse_item
        _check_item(item, parse, sources)
    terms = Terms(
        [parse_response(item, sources.has) for item in options.responses],
        parse_terms(options.baseline, sources.has),
        parse_terms(membership, sources.has),
        parse_terms(options.varying, sources.has),
    )
    for factor in terms.responses:
        if len(parts := summands(factor.expression)) > 1:
            notes.warn(
                f"{factor.name!r} is one response, their sum. For one each, give "
                f"{spell(responses=parts)}; if the sum is meant, write I({factor.name})."
            )
    return sources, terms, _roles(terms, sources, options)


def _parse_item(item: str, is_column: Callable[[str], bool]) -> list[Term]:
    return parse_terms([item], is_column)


def _check_item(
    item: str, parse: Callable[[str, Callable[[str], bool]], object], sources: Sources
) -> None:
    """A misspelt 'weight (kg)' is a wrong name, and should not be reported as a wrong formula."""
    try:
        parse(item, sources.has)
    except InputError:
        header = [fold(name) for table in sources.tables for name in table.header]
        if difflib.get_close_matches(fold(item), header, cutoff=0.8):
            sources.require([item])
        raise


def column_names(factors: Iterable[Factor]) -> list[str]:
    return list(dict.fromkeys(name for f in factors for name in columns_of(f.expression)))


def _factors(terms: Sequence[Term]) -> list[Factor]:
    return [factor for term in terms for factor in term]


def _roles(terms: Terms, sources: Sources, options: Options) -> Roles:
    responses = column_names(terms.responses)
    baseline = column_names(_factors(terms.baseline + terms.membership))
    varying = column_names(_factors(terms.varying))
    sources.require(responses + baseline + varying)
    for name in responses:
        if options.wide and sources.tables[0].column(name).headings is None:
            raise InputError(
                f"With data.wide=true a response needs a column for each visit, such as {name}_1, "
                f"{name}_2, but there is only {name!r}."
            )
    measured = [sources.tables[0].column(name) for name in (options.id, *responses)]
    for j, column in enumerate(measured):
        if any(column.text is other.text for other in measured[:j]):
            raise InputError(f"{column.name!r} is named twice among the id and the responses.")
    covariates = {fold(name): name for name in baseline + varying}
    if fold(options.id) in covariates:
        raise InputError(
            f"The id column {options.id!r} can't be a covariate: it has one value a subject."
        )
    for name in varying:
        if name in responses:
            raise InputError(f"{name!r} can't be both a response and a time-varying covariate.")

    factors = _factors(terms.baseline + terms.membership + terms.varying)
    categorical = dict.fromkeys(column_names(f for f in factors if f.column is None), False)
    declared = [*options.categorical, *options.reference]
    for name in [*declared, *(factor.name for factor in factors if factor.categorical)]:
        if fold(name) not in covariates:
            raise unknown(
                "covariate in data.categorical or data.reference:", name, covariates.values()
            )
        categorical[covariates[fold(name)]] = True
    if isinstance(options.missing, dict):
        used = [*responses, *covariates.values(), sources.time.name, *options.time_columns]
        used.append(options.birth_date or "")
        for name in options.missing:
            if fold(name) not in map(fold, used):
                raise unknown("column in data.missing:", name, filter(None, used))
    return Roles(responses, baseline, varying, categorical)
