"""`lsbvar fit` and `lsbvar resume`."""

from __future__ import annotations

from lsbvar.cli import calls, multirun
from lsbvar.cli.arguments import Arguments
from lsbvar.cli.config import pick, section
from lsbvar.cli.output import DONE
from lsbvar.sweeps import is_sweep


def fit(arguments: Arguments) -> int:
    if "--multirun" in arguments.flags:
        return multirun.start(arguments)
    settings = arguments.settings()
    calls.check_table(settings)
    runner = calls.runner_keywords(settings)
    with calls.session(runner):
        from lsbvar import api
        from lsbvar.text import summary_text

        fitted = api.fit(
            calls.read_table(settings),
            out=calls.free_folder(settings),
            progress=True,
            **calls.fit_keywords(settings),
            **pick(settings, "overwrite", "report"),
            **runner,
        )
        print(summary_text(fitted), flush=True)
    return DONE


def resume(arguments: Arguments) -> int:
    (run,) = arguments.runs
    settings = arguments.settings()
    if is_sweep(run):
        return multirun.resume(run, settings)
    runner = calls.runner_keywords(settings, default=calls.runner_of(run))
    with calls.session(runner):
        from lsbvar import api
        from lsbvar.text import summary_text

        more = section(settings, "sampler") | pick(settings, "report")
        print(summary_text(api.resume(run, progress=True, **more, **runner)), flush=True)
    return DONE
