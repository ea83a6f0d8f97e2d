"""The commands: what each takes, where its code is, and its help."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

from lsbvar.cli.options import OPTIONS, under


class Command(NamedTuple):
    name: str
    #: The module that has a function of this name. It is imported only to run the command.
    module: str
    about: str
    examples: str
    keys: tuple[str, ...] = ()
    #: "", "RUN" or "RUN…"
    runs: str = ""
    flags: tuple[str, ...] = ()
    #: What `out=` means here.
    out: str = ""
    #: What `clusters=` means here, if not a number of groups.
    clusters: str = ""


FLAGS = {
    "--multirun": "(-m) one run for each combination of the values listed with commas",
    "--config": "FILE: start from these settings, such as a run's config.yaml",
    "--config-dir": "(-cd) DIR: look here first for groups: DIR/data/NAME.yaml for data=NAME",
    "--config-path": "(-cp) DIR: the same, and start from DIR/config.yaml",
    "--config-name": "(-cn) NAME: start from NAME.yaml, which may have a defaults list",
    "--cfg": "(-c) job, hydra or all: print the configuration, and run nothing",
    "--package": "(-p) KEY: with --cfg, print only this part",
    "--resolve": "with --cfg, work out each ${…}",
    "--info": "(-i) print how Hydra composes it: defaults, defaults-tree, searchpath, …",
    "--json": "print the summary as JSON",
}

_SETTINGS = (
    *("--config", "--config-dir", "--config-path", "--config-name"),
    *("--cfg", "--package", "--resolve", "--info"),
)
_ONE_RUNNER = ("runner", "runner.name", "runner.address")
_OUT = ("out", "overwrite")
# New subjects have the columns of the fitted table, but their file may be saved in another way.
_NEW_TABLE = tuple(
    f"data.{name}"
    for name in (
        *("path", "sheet", "header_row", "encoding", "delimiter", "decimal", "date_format"),
        *("wide", "missing", "not_missing", "baseline_path", "baseline_sheet"),
        *("baseline_changes", "tolerance", "measure", "value", "duplicates", "columns"),
    )
)
_OUTCOME_TABLE = tuple(
    f"data.{name}"
    for name in (
        *("path", "id", "sheet", "header_row", "encoding", "delimiter", "decimal"),
        *("missing", "not_missing", "categorical"),
    )
)
_DEMO = "lsbvar fit data=gapminder out=runs/gapminder"
_OWN_FILE = """\
data.path=cohort.csv data.id=id data.time=age \\
    'data.responses=[height,weight]' 'data.baseline=[sex]' data.trend=sqrt"""

_COMMANDS = (
    Command(
        "fit",
        "fitting",
        "Fit the model to a table, and write a run folder with the clusters and a report.",
        f"{_DEMO}\n"
        "lsbvar simulate out=cohort.csv\n"
        f"lsbvar fit {_OWN_FILE} out=runs/cohort\n"
        "lsbvar fit -m data=gapminder model=lsb,dp,parametric out=runs/models\n"
        "lsbvar fit --config runs/gapminder/config.yaml seed=2 out=runs/again",
        (
            *under(
                "data", "model", "structure", "components", "seed", "prior", "sampler", "runner"
            ),
            *(*_OUT, "report"),
        ),
        flags=("--multirun", *_SETTINGS),
        out="the run folder (a new one under runs/)",
    ),
    Command(
        "resume",
        "fitting",
        "Carry on an interrupted run or multirun, or add draws to a finished one.",
        "lsbvar resume runs/gapminder\nlsbvar resume runs/gapminder sampler.draws=5000",
        ("sampler.draws", "sampler.max_sweeps", *under("runner"), "report"),
        runs="RUN",
    ),
    Command(
        "summary",
        "results",
        "Print a run's verdict on convergence, its clusters, its misfits and its WAIC.",
        "lsbvar summary runs/gapminder\nlsbvar summary runs/gapminder --json",
        runs="RUN",
        flags=("--json",),
    ),
    Command(
        "report",
        "results",
        "Write a run's report again.",
        "lsbvar report runs/gapminder",
        ("derived", "out"),
        runs="RUN",
        out="the page (RUN/report.html)",
    ),
    Command(
        "compare",
        "results",
        "Rank runs on the same data by how well they predict. A multirun stands for its runs.",
        "lsbvar compare runs/models\nlsbvar compare runs/gapminder runs/again kfold=5\n"
        "lsbvar compare runs/gapminder runs/again criterion=forecast",
        ("criterion", "kfold", *_OUT, *_ONE_RUNNER),
        runs="RUN…",
        out="also write the ranking, as CSV",
    ),
    Command(
        "predict",
        "results",
        "Forecast the subjects of a run, or new ones, with medians and bands.",
        "lsbvar predict runs/gapminder horizon=5 out=forecast.csv\n"
        "lsbvar predict runs/cohort data.path=cohort.csv horizon=2 \\\n"
        "    'derived.bmi=\"weight / (height/100)**2\"' out=bmi.csv",
        (
            *_NEW_TABLE,
            "horizon",
            "times",
            "derived",
            "future",
            "samples",
            "seed",
            "clusters",
            "loss",
            *_OUT,
        ),
        runs="RUN",
        out="the CSV file (standard output)",
        clusters="also write each subject's cluster probabilities, as CSV",
    ),
    Command(
        "outcome",
        "results",
        "Relate the clusters to a later outcome, allowing for misclassification.",
        "lsbvar outcome runs/cohort data.path=later.csv outcome=bmi_at_18\n"
        "lsbvar outcome runs/cohort data.path=later.csv outcome=asthma adjust=sex out=asthma.csv",
        (*_OUTCOME_TABLE, "outcome", "adjust", "event", "reference", "clusters", *_OUT),
        runs="RUN",
        out="also write the table, as CSV",
    ),
    Command(
        "export",
        "results",
        "Write the tables of a paper as CSV, and its figures as PDF.",
        "lsbvar export runs/gapminder\nlsbvar export runs/gapminder clusters=3 out=paper",
        ("reference", "clusters", *_OUT),
        runs="RUN",
        out="the folder (RUN/export)",
    ),
    Command(
        "explore",
        "tools",
        "Write a page of plots of a table, to look at before fitting.",
        "lsbvar explore data=gapminder out=eda.html",
        (*under("data"), "derived", "out"),
        flags=_SETTINGS,
        out="the page (eda.html)",
    ),
    Command(
        "simulate",
        "tools",
        "Write a simulated table whose true clusters are known.",
        "lsbvar simulate scenario=cohort subjects=766 seed=1 out=cohort.csv",
        ("scenario", "subjects", "missing", "seed", *_OUT),
        out="the CSV file (standard output)",
    ),
    Command(
        "study",
        "tools",
        "Run the paper's simulation study, and print its table. Finished replicates are kept.",
        "lsbvar study study=quick out=runs/quick-study\nlsbvar study out=runs/study",
        (*under("study"), "seed", *_ONE_RUNNER, *_OUT),
        flags=_SETTINGS,
        out="the study's folder (runs/study)",
    ),
)
COMMANDS = {command.name: command for command in _COMMANDS}


def main_help() -> str:
    listed = [(command.name, command.about.partition(". ")[0].rstrip(".")) for command in _COMMANDS]
    examples = f"{_DEMO}\nlsbvar simulate out=cohort.csv\nlsbvar fit {_OWN_FILE} out=runs/cohort"
    return (
        "usage: lsbvar COMMAND [key=value …]\n\n"
        "Cluster and forecast longitudinal trajectories.\n\n"
        f"Examples:\n{textwrap.indent(examples, '  ')}\n\n"
        f"Commands:\n{_columns(listed)}\n\n"
        "lsbvar COMMAND --help lists a command's options. lsbvar --version prints the version."
    )


def command_help(command: Command) -> str:
    usage = ["lsbvar", command.name, command.runs, "[key=value …]" if command.keys else ""]
    parts = [
        "usage: " + " ".join(filter(None, usage)),
        command.about,
        "Examples:\n" + textwrap.indent(command.examples, "  "),
    ]
    if command.flags:
        parts.append("Flags:\n" + _columns([(flag, FLAGS[flag]) for flag in command.flags]))
    if command.keys:
        own = {"out": command.out, "clusters": command.clusters}
        rows = [(key, own.get(key) or OPTIONS[key].help) for key in command.keys]
        parts.append("Options, with defaults in brackets:\n" + _columns(rows))
    return "\n\n".join(parts)


def _columns(rows: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"  {name:{width}}  {text}" for name, text in rows)
