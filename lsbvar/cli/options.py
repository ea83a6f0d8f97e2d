"""Every option of the command line: its key, the kind of value that it takes, and its help.

Defaults are not set here. An option that is left out is not passed on, so the command line and
Python can't drift apart; the help only repeats the default.
"""

from __future__ import annotations

import difflib
import enum
import os
import re
from collections.abc import Collection
from typing import Any, NamedTuple

from lsbvar.errors import InputError


class Kind(enum.Enum):
    """What an option takes. The value is how an error message says so."""

    TEXT = "one name or piece of text"
    PATH = "a path"
    NAMES = "a list of names, such as [a,b]"
    MAPPING = "names with a text for each, such as {a:b}"
    LIST = "a list, such as [1,2,3]"
    CODES = "a list, such as [-999], or a list for each column, such as {height:[-999]}"
    INTEGER = "a whole number"
    NUMBER = "a number"
    NUMBERS = "a number, or a list of numbers"
    SWITCH = "true or false"
    SCALAR = "one name or number"

    @property
    def textual(self) -> bool:
        return self in (Kind.TEXT, Kind.PATH, Kind.NAMES, Kind.MAPPING)

    @property
    def many(self) -> bool:
        return self in (Kind.NAMES, Kind.LIST, Kind.CODES, Kind.NUMBERS)

    @property
    def entry(self) -> Kind | None:
        """The kind of each value, if the option can be a mapping."""
        return {Kind.MAPPING: Kind.TEXT, Kind.CODES: Kind.LIST}.get(self)


class Option(NamedTuple):
    kind: Kind
    help: str
    #: It has no "unset", so `null` is a name like any other.
    required: bool = False


#: The Hydra groups in lsbvar/conf, each with the file that is taken when none is named.
GROUPS = {
    "data": "file",
    "model": "lsb",
    "structure": "paper",
    "prior": "auto",
    "sampler": "default",
    "runner": "ray",
    "study": "paper",
}

ALIASES = {"sampler.components": "components", "sampler.seed": "seed"}

OPTIONS = {
    "data": Option(Kind.TEXT, "a named table: gapminder, incomes, or your own (--config-dir)"),
    "data.path": Option(Kind.PATH, "the table: CSV, Excel, Parquet, Stata, SPSS or SAS"),
    "data.id": Option(Kind.TEXT, "the column that names the subject", required=True),
    "data.time": Option(
        Kind.NAMES, "the column of times, dates or visit labels; or [day,beep]", required=True
    ),
    "data.responses": Option(Kind.NAMES, "the measured columns", required=True),
    "data.baseline": Option(Kind.NAMES, "covariates fixed for a subject: a list or a formula"),
    "data.trend": Option(Kind.TEXT, "a trend in the visit number: linear, sqrt or log"),
    "data.varying": Option(Kind.NAMES, "covariates that change in time: a list or a formula"),
    "data.membership": Option(Kind.NAMES, "covariates of cluster membership (the baseline ones)"),
    "data.visits": Option(Kind.LIST, "the scheduled times"),
    "data.step": Option(Kind.NUMBER, "or their spacing"),
    "data.tolerance": Option(Kind.NUMBER, "how far a visit may be from its scheduled time"),
    "data.schedule": Option(Kind.TEXT, "exact: each subject's own times, for structure=growth"),
    "data.max_gap": Option(Kind.NUMBER, "the lag breaks after a longer gap, as overnight"),
    "data.min_visits": Option(Kind.INTEGER, "subjects with fewer observed visits are dropped (2)"),
    "data.first_visit": Option(Kind.TEXT, "condition on it, or start from zero (condition)"),
    "data.standardize": Option(Kind.SWITCH, "centre and scale numeric covariates (true)"),
    "data.categorical": Option(Kind.NAMES, "covariates whose numbers are codes"),
    "data.reference": Option(Kind.MAPPING, "the reference level of a covariate: {sex:male}"),
    "data.missing": Option(Kind.CODES, "codes that mean missing: [-999], or {height:[-999]}"),
    "data.not_missing": Option(
        Kind.NAMES, "words that are values here, though often missing: [NA]"
    ),
    "data.baseline_changes": Option(Kind.TEXT, "if a baseline covariate changes: error or first"),
    "data.baseline_path": Option(Kind.PATH, "a second table, with the baseline covariates"),
    "data.baseline_sheet": Option(Kind.SCALAR, "its Excel sheet"),
    "data.wide": Option(Kind.SWITCH, "one row a subject: height_6m, height_12m, … (false)"),
    "data.measure": Option(Kind.TEXT, "one row for each measure: the column that names it"),
    "data.value": Option(Kind.TEXT, "and the column that holds its value"),
    "data.duplicates": Option(Kind.TEXT, "two values at one time: error, mean, first or last"),
    "data.columns": Option(Kind.NAMES, "the names of the columns, in a file with no header"),
    "data.birth_date": Option(Kind.TEXT, "the column that dates are measured from"),
    "data.time_unit": Option(Kind.TEXT, "the unit that dates are measured in"),
    "data.date_format": Option(Kind.TEXT, "how dates are written: %d/%m/%Y"),
    "data.sheet": Option(Kind.SCALAR, "the Excel sheet"),
    "data.header_row": Option(Kind.INTEGER, "the row with the column names (detected)"),
    "data.encoding": Option(Kind.TEXT, "the text encoding (detected)"),
    "data.delimiter": Option(Kind.TEXT, "what separates the columns (detected)"),
    "data.decimal": Option(Kind.TEXT, "the decimal mark (detected)"),
    "model": Option(Kind.TEXT, "lsb, dp, parametric or linear_ddp (lsb)"),
    "components": Option(Kind.INTEGER, "the most clusters that there can be (50)"),
    "seed": Option(Kind.INTEGER, "the same seed gives the same result (1)"),
    "structure": Option(Kind.TEXT, "growth, diary or paper (paper)"),
    "structure.base": Option(Kind.TEXT, "where choices left out come from; structure= sets it"),
    "structure.cluster_by": Option(Kind.NAMES, "any of [level,shape,dynamics]"),
    "structure.lags": Option(Kind.INTEGER, "earlier visits that a visit is regressed on, 0 to 3"),
    "structure.subject_effects": Option(Kind.SWITCH, "each subject's own level, slope and noise"),
    "structure.errors": Option(Kind.TEXT, "t or normal"),
    "prior": Option(Kind.TEXT, "auto or paper (auto)"),
    "prior.base": Option(Kind.TEXT, "where fields left out come from; prior= sets it"),
    "prior.expected_clusters": Option(Kind.NUMBER, "choose alpha_var to give about this many"),
    "prior.alpha_mean": Option(Kind.NUMBERS, "mean of the membership coefficients"),
    "prior.alpha_var": Option(Kind.NUMBERS, "their variance"),
    "prior.phi_mean": Option(Kind.NUMBERS, "centre of the atoms"),
    "prior.phi_strength": Option(Kind.NUMBER, "how many atoms that centre is worth"),
    "prior.V_scale": Option(Kind.NUMBERS, "inverse-Wishart scale of the atoms' covariance"),
    "prior.V_df": Option(Kind.NUMBER, "its degrees of freedom"),
    "prior.Sigma_scale": Option(Kind.NUMBERS, "inverse-Wishart scale of the noise"),
    "prior.Sigma_df": Option(Kind.NUMBER, "its degrees of freedom"),
    "prior.B_var": Option(Kind.NUMBERS, "variance of the time-varying coefficients"),
    "prior.Gamma_var": Option(Kind.NUMBERS, "variance of the baseline coefficients"),
    "prior.dp_mass": Option(Kind.NUMBER, "mass of the Dirichlet process, for dp and linear_ddp"),
    "prior.Omega_var": Option(Kind.NUMBERS, "variance of the atoms of linear_ddp"),
    "sampler": Option(Kind.TEXT, "default, quick for a first look, or paper for its run length"),
    "sampler.chains": Option(Kind.INTEGER, "the number of chains (4)"),
    "sampler.draws": Option(Kind.INTEGER, "kept draws a chain (run until converged)"),
    "sampler.warmup": Option(Kind.INTEGER, "sweeps before the first draw"),
    "sampler.thin": Option(Kind.INTEGER, "sweeps for each draw"),
    "sampler.max_sweeps": Option(Kind.INTEGER, "when to give up on converging"),
    "sampler.sweep": Option(Kind.TEXT, "full, gibbs or reference (full)"),
    "runner": Option(Kind.TEXT, "ray, or local for threads (ray)"),
    "runner.name": Option(Kind.TEXT, "runner= sets it"),
    "runner.address": Option(Kind.TEXT, "an existing Ray cluster: auto or HOST:PORT"),
    "runner.jobs": Option(Kind.INTEGER, "jobs of a multirun that run at one time (16)"),
    "out": Option(Kind.PATH, "where to write"),
    "overwrite": Option(Kind.SWITCH, "replace what is there (false)"),
    "report": Option(Kind.SWITCH, "write report.html (true)"),
    "criterion": Option(Kind.TEXT, "waic, loo, or forecast, which refits (waic)"),
    "kfold": Option(Kind.INTEGER, "refit this many times, and score held-out subjects"),
    "outcome": Option(Kind.TEXT, "the column of the outcome: numbers, or two values"),
    "adjust": Option(Kind.NAMES, "covariates, from that table or the run: a list or a formula"),
    "event": Option(Kind.TEXT, "the value of a binary outcome that counts (1, yes or true)"),
    "reference": Option(Kind.INTEGER, "the cluster that the others are compared with (1)"),
    "loss": Option(Kind.TEXT, "the partition in clusters=; main is the report's (binder)"),
    "horizon": Option(Kind.INTEGER, "visits to forecast after each subject's last (1)"),
    "times": Option(Kind.LIST, "the times to forecast at, in place of horizon"),
    "samples": Option(Kind.INTEGER, "simulated paths for each subject"),
    "derived": Option(Kind.MAPPING, "functions of the responses, as derived.NAME=EXPRESSION"),
    "future": Option(Kind.PATH, "a table with the future values of time-varying covariates"),
    "clusters": Option(Kind.PATH, "this many groups, in place of the main clusters"),
    "scenario": Option(Kind.TEXT, "cohort, 1, 2, 3, two_atoms or single (cohort)"),
    "subjects": Option(Kind.INTEGER, "how many (766 for the cohort, else 300)"),
    "missing": Option(Kind.NUMBER, "the share of values missing (0.15 for the cohort, else 0)"),
    "study": Option(Kind.TEXT, "paper, or quick to see that it runs (paper)"),
    "study.scenarios": Option(Kind.LIST, "of 1, 2 and 3 (all)"),
    "study.models": Option(Kind.NAMES, "the models to fit ([lsb,dp])"),
    "study.replicates": Option(Kind.INTEGER, "data sets for each scenario (20)"),
    "study.subjects": Option(Kind.INTEGER, "subjects in each (300)"),
    "study.components": Option(Kind.INTEGER, "the most clusters that there can be (25)"),
    "study.sweep": Option(Kind.TEXT, "full, gibbs or reference (full)"),
    "study.chains": Option(Kind.INTEGER, "chains of each fit"),
    "study.warmup": Option(Kind.INTEGER, "sweeps before the first draw"),
    "study.draws": Option(Kind.INTEGER, "kept draws a chain"),
    "study.thin": Option(Kind.INTEGER, "sweeps for each draw"),
}


def under(*groups: str) -> tuple[str, ...]:
    """The keys of these groups, each group's own included."""
    return tuple(key for key in OPTIONS if key.partition(".")[0] in groups)


def canonical(key: str) -> str:
    return ALIASES.get(key, key)


def mapping_entry(key: str) -> tuple[str, str] | None:
    """`derived.bmi` is the entry "bmi" of the option `derived`."""
    for parent, option in OPTIONS.items():
        if option.kind.entry and key.startswith(f"{parent}."):
            return parent, key.removeprefix(f"{parent}.")
    return None


def find_option(key: str, keys: Collection[str]) -> tuple[str, Option]:
    """The key that is meant among `keys`, and its option."""
    if canonical(key) in keys:
        return canonical(key), OPTIONS[canonical(key)]
    if (entry := mapping_entry(key)) and entry[0] in keys:
        return key, Option(OPTIONS[entry[0]].kind.entry or Kind.TEXT, "", required=True)
    if key in OPTIONS:
        listed = f"Its options are: {', '.join(keys)}." if len(keys) < 12 else "See its --help."
        raise InputError(
            f"This command doesn't take {key}. {listed if keys else 'It has no options.'}"
        )
    near = _nearest(key, keys)
    hint = f" Did you mean {near!r}?" if near else ""
    raise InputError(f"Unknown option {key!r}.{hint} Add --help to the command to list them.")


def unsupported(name: str, by: str = "lsbvar") -> InputError:
    """The error for one of Hydra's keys or flags that has no effect here."""
    advice = {
        "launcher": "Launcher plugins are not used: runner= and runner.address say where jobs run.",
        "sweeper": "Sweeper plugins are not used: list the values after -m.",
        "dir": "Say where to write with out=.",
        "mode": "For a multirun, add -m.",
    }
    words = re.split(r"\W", name)
    hint = next((text for word, text in advice.items() if word in words), "")
    return InputError(f"Hydra's {name} is not supported by {by}. {hint}".strip())


def _nearest(key: str, keys: Collection[str]) -> str | None:
    """Compare with and without the group, so that `draws` finds `sampler.draws`."""

    def likeness(other: str) -> tuple[float, float]:
        whole, last = (
            difflib.SequenceMatcher(None, a.casefold(), b.casefold()).ratio()
            for a, b in ((key, other), (key.rpartition(".")[2], other.rpartition(".")[2]))
        )
        return max(whole, last), whole

    best = max(keys, key=likeness, default=None)
    return best if best is not None and likeness(best)[0] >= 0.6 else None


def checked(key: str, value: Any) -> Any:
    """`value` as the Python interface takes it. Ranges and choices are checked there."""
    kind = find_option(key, OPTIONS)[1].kind
    if kind is Kind.INTEGER and isinstance(value, float) and value.is_integer():
        return int(value)  # 1e5
    if kind is Kind.CODES and isinstance(value, dict):
        return {name: checked(f"{key}.{name}", codes) for name, codes in value.items()}
    if kind in (Kind.LIST, Kind.CODES) and not isinstance(value, list):
        value = [value]
    if not _fits(kind, value):
        hint = " In a YAML file, put names like 007 or no in quotes." if kind.textual else ""
        raise InputError(f"{key} takes {kind.value}, not {value!r}.{hint}")
    if kind is Kind.PATH:
        if not value:
            raise InputError(f"{key} is empty. It takes a path.")
        return os.path.expanduser(value)
    return value


def _fits(kind: Kind, value: Any) -> bool:
    match kind:
        case Kind.TEXT | Kind.PATH:
            return isinstance(value, str)
        case Kind.NAMES:
            return all(isinstance(v, str) for v in (value if isinstance(value, list) else [value]))
        case Kind.MAPPING:
            return isinstance(value, dict) and all(_fits(Kind.SCALAR, v) for v in value.values())
        case Kind.LIST | Kind.CODES:
            return all(_fits(Kind.SCALAR, item) for item in value)
        case Kind.INTEGER:
            return type(value) is int
        case Kind.NUMBERS if isinstance(value, list):
            return all(_fits(kind, item) for item in value)
        case Kind.NUMBER | Kind.NUMBERS:
            return type(value) in (int, float)
        case Kind.SWITCH:
            return isinstance(value, bool)
        case Kind.SCALAR:
            return type(value) in (str, int, float)
