"""The `lsbvar` command.

Results go to standard output, and everything else to standard error. Nothing heavy is imported
until a command runs, so that help comes at once.
"""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from lsbvar import __version__
from lsbvar.cli.commands import COMMANDS, command_help, main_help
from lsbvar.cli.output import BAD_INPUT, DONE, FAILED, INTERRUPTED, PIPE_CLOSED, explain, say
from lsbvar.errors import InputError, LsbvarWarning, NumericalError, unknown
from lsbvar.terminal import PrintableStream

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours
        # Imports make millions of objects that last. Searching them for cycles, again and again
        # and once more at exit, would take a tenth of a small fit's time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        with _terminal_manners():
            status = _dispatch(words)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt as interrupt:
        say(str(interrupt) or "Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, `head` say, has what it wanted. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (InputError, OSError) as error:
        say(f"Error: {explain(error)}")
        return BAD_INPUT
    except MemoryError:
        say("Error: There is too little memory for that. Ask for less, or use a larger machine.")
        return BAD_INPUT
    except NumericalError as error:
        say(f"Error: {error}")
        return FAILED


def _dispatch(words: list[str]) -> int:
    if not words:
        say(main_help())
        return BAD_INPUT
    name, *rest = words
    if name == "--version":
        print(f"lsbvar {__version__}")
        return DONE
    if name in ("-h", "--help", "help"):
        if not rest:
            print(main_help())
            return DONE
        name, rest = rest[0], ["--help"]
    if name.startswith("-") or "=" in name:
        raise InputError(f"The command comes before its options, as in: lsbvar fit {name} …")
    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    command = COMMANDS[name]
    if "-h" in rest or "--help" in rest:
        print(command_help(command))
        return DONE

    from lsbvar.cli.arguments import parse_arguments

    arguments = parse_arguments(command, rest)
    if arguments.show():
        return DONE
    run = getattr(importlib.import_module(f"lsbvar.cli.{command.module}"), name)
    return run(arguments) or DONE


@contextlib.contextmanager
def _terminal_manners() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, print warnings as sentences, and let no accent or escape do harm."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if issubclass(category, LsbvarWarning):
            say(f"Warning: {message}")
        else:
            show_others(message, category, *args, **kwargs)

    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(PrintableStream(sys.stdout)))  # type: ignore[type-var]
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = show
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield
