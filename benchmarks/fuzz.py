"""Seeded fuzzing of what users type and save: python -m benchmarks.fuzz --minutes 10

A case passes if it is refused with an InputError, or read; and where the case knows the truth, read
as that. Any other exception fails it, and so does any warning but the package's own.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import xarray as xr

import lsbvar
from benchmarks.cohorts import print_table
from lsbvar.cli.arguments import parse_arguments
from lsbvar.cli.calls import fit_keywords
from lsbvar.cli.commands import COMMANDS
from lsbvar.cli.overrides import spelt
from lsbvar.posterior.expression import derive

BASIC = {"id": "id", "time": "t", "responses": ["y"]}
ODD = [
    *",;\t| \n\r\"'`#\\/-+*^~:.()[]{}<>=%_0919eE",
    *("\r\n", '""', "\0", "\x1a", "\x1b[2J", "\ufeff", "\u00a0", "\u202e", "−", "–", "é", "²", "٣"),
    *("NA", "nan", "inf", "1e308", "1e-320", "-0", "9" * 20, "9" * 400, "1,234", "..", "#N/A"),
    *("id", "t", "y", "2020-01-31", "baseline", " before", "_arm_2", "week", " CET", "24:00"),
]


def mutate(text: str, rng: Random, edits: int) -> str:
    """Insert, overwrite, delete or repeat, a few times."""
    for _ in range(edits):
        at, size = rng.randint(0, len(text)), rng.choice([0, 0, 1, 1, 3, 30])
        piece = rng.choice([rng.choice(ODD), rng.choice(ODD), "", text[at : at + size] * 2])
        text = text[:at] + piece + text[at + size :]
    return text


def cohort(rng: Random, times: list[object], subjects: int = 6) -> pd.DataFrame:
    """y rises with time in every subject, so that a wrong order shows."""
    rows = [
        (i + 1, time, round(10 * j + rng.uniform(1, 9), 2), rng.random(), "fm"[i % 2], 20 + i)
        for i in range(subjects)
        for j, time in enumerate(times)
    ]
    return pd.DataFrame(rows, columns=["id", "t", "y", "u", "sex", "age"])


def use(source: object, **options: object) -> lsbvar.Panel:
    """Read a panel, and check what the rest of the package counts on."""
    panel = lsbvar.read_panel(source, **BASIC | options)
    assert all(np.isfinite(array).all() for array in (panel.x, panel.z, panel.w, panel.first_cov))
    assert (panel.start < panel.stop).all() and not np.isinf(panel.y).any()
    assert not np.isnan(panel.y[np.arange(len(panel.y)), panel.stop - 1]).all(axis=1).any()
    assert "\x1b" not in panel.describe()
    observed, constant = panel.to_datasets()
    tree = xr.DataTree.from_dict({"observed_data": observed, "constant_data": constant})
    stored = lsbvar.Panel.from_tree(tree)
    assert stored.fingerprint() == panel.fingerprint()
    if not len(panel.dropped):
        try:
            again = stored.read_new(source)
        except lsbvar.InputError as error:
            raise AssertionError(f"the fitted table is refused as a new one: {error}") from error
        np.testing.assert_array_equal(again.y[:, : len(panel.times)], panel.y)
    return panel


def delimited(rng: Random, folder: Path) -> None:
    table, options = cohort(rng, [0, 1, 2, 3]), {"baseline": ["sex", "age"]}
    match rng.choice(["long", "long", "wide", "years", "measures", "headless"]):
        case "wide" | "years" as layout:
            wide = table.pivot(index=["id", "sex", "age"], columns="t", values="y")
            table = wide.add_prefix("y_" if layout == "wide" else "200").reset_index()
            options |= {"wide": rng.random() < 0.9, "time": rng.choice([None, "t"])}
        case "measures":
            table = table.melt(["id", "t", "sex", "age"], var_name="what")
            options |= {"measure": "what", "value": "value"} if rng.random() < 0.8 else {}
        case "headless":
            options["columns"] = list(table)
    sep = rng.choice(",,;\t| ")
    decimal = rng.choice(".,") if sep == ";" else "."
    text = table.to_csv(index=False, header="columns" not in options, sep=sep, decimal=decimal)
    edits = rng.choice([0, 1, 1, 2, 5])
    raw = mutate(text, rng, edits).encode(rng.choice(["utf-8", "utf-16", "cp1252"]), "replace")
    path = folder / "table.csv"
    path.write_bytes(raw[: rng.randint(0, len(raw))] if edits and rng.random() < 0.1 else raw)
    panel = use(path, **options)
    assert edits or (panel.y.shape == (6, 4, 1) and (np.diff(panel.y, axis=1) > 0).all())


def dates(rng: Random, folder: Path) -> None:
    form = rng.choice(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%d %b %Y",
            "%B %d, %Y",
            "%Y%m%d",
            "%d%b%y",
        ]
    )
    if form != "%Y%m%d":
        clock = rng.choice(["", " %H:%M", "T%H:%M:%S", " %I:%M %p"])
        form += clock and clock + rng.choice(["", "Z", " CET", "+02:00", " Asia/Tokyo"])
    days = sorted(rng.sample(range(rng.choice([9, 400])), 4))
    first = pd.Timestamp("1995-01-01 09:30") + pd.Timedelta(days=rng.randrange(12_000))
    table = cohort(rng, [(first + pd.Timedelta(days=day)).strftime(form) for day in days])
    edits = rng.choice([0, 0, 1, 2])
    row = rng.randrange(len(table))
    table.loc[row, "t"] = mutate(table.t[row], rng, edits)
    given = rng.choice([None, None, form, mutate(form, rng, edits)])
    panel = use(table, schedule="exact", date_format=given)
    assert edits or (panel.exact_times == np.array(days) - days[0]).all()


def labels(rng: Random, folder: Path) -> None:
    first = rng.randint(-6, 3)
    numbers = sorted(rng.sample(range(first, first + 14), 4))
    word, joint = rng.choice(["T", "Day", "week", "visit", "month"]), rng.choice(["", " ", "_"])
    if word == "visit" and not joint and numbers[-1] < 0:
        joint = " "  # visit-2, visit-3 is also how visits 2 and 3 are spelt
    year = rng.randint(1990, 2012)
    names = rng.choice(
        [
            [f"{word}{joint}{n}" for n in numbers],
            [f"{word}{joint}{n:+}" for n in numbers],
            [f"{word}{joint}{n}_arm_1" for n in numbers],
            [f"{word}-{n - numbers[0] + 1}" for n in numbers],
            [f"{abs(n)} days {'before' if n < 0 else 'after'} birth" for n in numbers],
            [f"{y}{rng.choice('-/')}{(y + 1) % 100:02}" for y in range(year, year + 4)],
            [f"FY{joint}{y % 100:02}" for y in range(year, year + 4)],
            [f"{q // 4} Q{q % 4 + 1}" for q in range(8002 + first, 8006 + first)],
        ]
    )
    edits = rng.choice([0, 0, 1, 2])
    at = rng.randrange(4)
    names[at] = mutate(names[at], rng, edits)
    table = (
        cohort(rng, names).sample(frac=1, random_state=0)
        if rng.random() < 0.5
        else cohort(rng, names)
    )
    panel = use(table, visits=names if rng.random() < 0.2 else None)
    assert edits or (panel.y.shape[1] == 4 and (np.diff(panel.y, axis=1) > 0).all())
    panel.ahead(2)


def _arithmetic(rng: Random, table: pd.DataFrame, depth: int) -> tuple[str, np.ndarray]:
    """Some text, and its value."""
    if depth == 0:
        name = rng.choice(["y", "u", "age"])
        return rng.choice([name, f"`{name}`"]), table[name].to_numpy(float)
    (a, left), (b, right) = (_arithmetic(rng, table, rng.randrange(depth)) for _ in range(2))
    return rng.choice(
        [
            (f"({a} + {b})", left + right),
            (f"({a}-2.5e0*{b})", left - 2.5 * right),
            (f"(-{a}^2 / (1 + abs({b})))", -(left**2) / (1 + abs(right))),
            (f"max({a}, {b})", np.maximum(left, right)),
            (f"np.log1p(sqrt({a}**2))", np.log1p(np.sqrt(left**2))),
        ]
    )


def formulas(rng: Random, folder: Path) -> None:
    table = cohort(rng, [0, 1, 2])
    text, value = _arithmetic(rng, table, rng.randint(1, 3))
    role, edits = rng.choice(["responses", "varying", "derived", "terms"]), rng.choice([0, 1, 1, 3])
    if role == "terms":
        words = ["sex", "age", "C(age)", "log(age)", "(sex + age)**2", "I(age > 22)", "1", "{age}"]
        text = "".join(rng.choice(words) + rng.choice("++*:/-") for _ in range(3)) + "sex"
        use(table, baseline=mutate(text, rng, edits))
        return
    text = mutate(f"I({text})", rng, edits)
    if role == "derived":
        draws = xr.DataArray(table[["y", "u", "age"]], dims=["row", "response"])
        found = derive(draws, {"new": text}).to_numpy()[:, -1]
    elif role == "responses":
        found = use(table, responses=text).y
    else:
        found = use(table.assign(z=table.y[::-1].to_numpy()), responses="z", varying=text).x
    assert edits or np.allclose(found.ravel(), value)


def schedules(rng: Random, folder: Path) -> None:
    """Options in any mixture, on small and ragged diaries."""
    slots = [(day, beep) for day in range(rng.randint(1, 4)) for beep in range(rng.randint(1, 4))]
    table = cohort(rng, slots, subjects=rng.randint(1, 7))
    table["day"], table["beep"] = zip(*table.t, strict=True)
    noise = rng.choice([0, 0, 0.2, 3])
    table["t"] = 24 * table.day + 3 * table.beep + [rng.gauss(9, noise) for _ in table.t]
    table["sent"] = pd.Timestamp("2024-03-30") + pd.to_timedelta(table.t, unit="h").dt.round("s")
    for column in rng.choices(["y", "u", "t", "beep", "sent"], k=2):
        table[column] = table[column].mask(np.array([rng.random() < 0.2 for _ in table.t]))
    table = table.iloc[[row for row in range(len(table)) for _ in range(rng.choice([0, 1, 1, 1]))]]
    hours = rng.choice([{}, {"time": "sent", "time_unit": "hours"}])
    options = rng.choice(
        [
            {"time": [rng.choice(["day", "sent"]), "beep"]},
            {"time": "day", "duplicates": "mean"},
            hours | {"schedule": "exact"},
            hours | rng.choice([{}, {"step": rng.choice([1, 3, 24])}, {"visits": [0, 9, 12, 33]}]),
        ]
    )
    if isinstance(options.get("time", ""), str) and rng.random() < 0.5:
        options["max_gap"] = rng.choice([4, 10])
    choices = {
        "step": [0.125],
        "min_visits": [1, 3],
        "duplicates": ["last"],
        "first_visit": ["zero"],
        "trend": ["log"],
        "varying": ["u", "t", "C(beep)", "day * sex"],
        "responses": [["y", "u"]],
    }
    options |= {
        key: rng.choice(choices[key]) for key in rng.sample(list(choices), rng.randrange(3))
    }
    panel = use(table, **options)
    steps = panel.ahead(5)
    last = (
        panel.times[panel.stop - 1]
        if panel.exact_times is None
        else np.nanmax(panel.exact_times, 1)
    )
    assert (np.diff(steps.times, prepend=last[:, None]) > 0).all() and np.isfinite(steps.x).all()
    again = panel.ahead(times=steps.times[0, [4, 1]])
    np.testing.assert_allclose(again.times[0, again.asked[0]], steps.times[0, [4, 1]])


OVERRIDES = [
    *("data.path='my (1).csv'", "data.id=id", "data.responses=[a,'b c']", "data.time=[day,beep]"),
    *("data.reference={sex:male}", "data.missing.y=[-9,x]", "data.step=0.5", "~data.trend"),
    *("prior.alpha_var=[[1,0],[0,1e-3]]", "structure=growth", "structure.lags=1", "+seed=2"),
    *("~model=lsb", "sampler.draws=1e3", "overwrite=true", "out=runs/a", "data=gapminder"),
]
SWEPT = ["seed=range(1,4)", "model=glob(*,exclude=dp)", "components=int(choice(3,4))", "seed=1,2"]


def overrides(rng: Random, folder: Path) -> None:
    """A command line is composed, and nothing is run. Quoted text arrives as it was typed."""
    name = mutate("height (cm)", rng, rng.randrange(4))
    words = [*rng.sample(OVERRIDES, 2), *["-m", rng.choice(SWEPT)] * (rng.random() < 0.3)]
    at = rng.randrange(len(words))
    words[at] = mutate(words[at], rng, rng.randrange(3))
    arguments = parse_arguments(COMMANDS["fit"], [*words, f"data.measure={spelt(name)}"])
    settings = arguments.settings({key: values[-1] for key, values in arguments.swept.items()})
    assert settings["data.measure"] == name
    fit_keywords(settings)


CASES: dict[str, Callable[[Random, Path], None]] = {
    case.__name__: case for case in (delimited, dates, labels, formulas, schedules, overrides)
}


def run_case(kind: str, seed: int, folder: Path) -> str:
    """'read' or 'refused'. A failure raises."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", lsbvar.LsbvarWarning)
        try:
            CASES[kind](Random(f"{kind} {seed}"), folder)
        except lsbvar.InputError:
            return "refused"
    return "read"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="of CPU time")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--kinds", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--toy", action="store_true")
    arguments = parser.parse_args()
    began, seed, tally = time.process_time(), arguments.seed, Counter[tuple[str, str]]()
    places: set[tuple[str, int | None]] = set()
    with tempfile.TemporaryDirectory() as folder:
        while time.process_time() - began < (0.5 if arguments.toy else 60 * arguments.minutes):
            for kind in arguments.kinds:
                try:
                    tally[kind, run_case(kind, seed, Path(folder))] += 1
                except Exception as error:
                    tally[kind, "failed"] += 1
                    frames = traceback.extract_tb(error.__traceback__)
                    ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
                    if (place := (ours.filename, ours.lineno)) not in places:
                        places.add(place)
                        print(f"{kind} {seed}: {error!r:.200} at {place}", flush=True)
            seed += 1
    ends = ("read", "refused", "failed")
    print_table(("kind", *ends), [(k, *(tally[k, end] for end in ends)) for k in arguments.kinds])
    print(
        f"Seeds {arguments.seed} to {seed - 1}: {(time.process_time() - began) / 60:.1f} CPU min."
    )
    if places:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
