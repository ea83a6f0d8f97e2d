"""The commands that need no run: `explore`, `simulate` and `study`."""

from __future__ import annotations

import io
import re
import sys
from typing import Any

from lsbvar.cli import calls
from lsbvar.cli.arguments import Arguments
from lsbvar.cli.config import pick, section
from lsbvar.cli.options import OPTIONS
from lsbvar.cli.output import check_table_file, interrupted, say
from lsbvar.cli.overrides import quoted_form
from lsbvar.terminal import shell_word


def explore(arguments: Arguments) -> None:
    from lsbvar.report import write_exploration

    settings = arguments.settings()
    panel = calls.read_table(settings)
    say(panel.describe())
    print(write_exploration(panel, settings.get("out", "eda.html"), **pick(settings, "derived")))


def simulate(arguments: Arguments) -> None:
    from lsbvar.simulation.scenarios import simulate as draw
    from lsbvar.text import write_csv

    settings = arguments.settings()
    simulation = draw(**pick(settings, "scenario", "subjects", "missing", "seed"))
    table = simulation.table
    if "out" not in settings:
        write_csv(table, sys.stdout)
        return
    sample = io.StringIO()
    write_csv(table.head(20), sample)
    check_table_file(settings, lambda start: start.startswith(sample.getvalue().encode()))
    write_csv(table, settings["out"])
    options = {"path": settings["out"], **simulation.options}
    print(f"Wrote {len(table):,} visits to {settings['out']}, with the true cluster. To fit it:")
    print("    lsbvar fit", *(_typed(f"data.{name}", value) for name, value in options.items()))


def _typed(key: str, value: Any) -> str:
    text = "[" + ",".join(map(str, value)) + "]" if isinstance(value, list) else str(value)
    return quoted_form(key, text, OPTIONS[key])


def study(arguments: Arguments) -> None:
    settings = arguments.settings()
    runner = calls.runner_keywords(settings)
    folder = settings.get("out", "runs/study")
    with calls.session(runner):
        from lsbvar.study import run_study, study_text

        options = section(settings, "study") | pick(settings, "seed", "overwrite")
        try:
            print(study_text(run_study(folder, **options, **runner)))
        except KeyboardInterrupt:
            # With overwrite=true again, the study would start afresh.
            kept = [word for word in arguments.words if not re.match(r"\+*overwrite=", word)]
            raise interrupted(" ".join(map(shell_word, ["lsbvar", "study", *kept]))) from None
    print(f"The study is in {folder}")
