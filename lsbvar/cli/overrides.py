"""Parse `key=value` with Hydra's grammar, and say how to quote what it can't parse."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from antlr4 import CommonTokenStream, InputStream
from hydra.core.override_parser.overrides_parser import create_functions
from hydra.core.override_parser.overrides_visitor import HydraErrorListener, HydraOverrideVisitor
from hydra.core.override_parser.types import Glob, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException
from hydra.grammar.gen.OverrideLexer import OverrideLexer
from hydra.grammar.gen.OverrideParser import OverrideParser

from lsbvar.cli.config import DEEPEST
from lsbvar.cli.options import GROUPS, OPTIONS, Kind, Option, find_option, unsupported
from lsbvar.errors import InputError
from lsbvar.terminal import on_windows, shell_word

MAX_JOBS = 10_000

# What may stand unquoted in a list and still mean the same as the quoted text.
_PLAIN = re.compile(r"[\w.+\-/:]+", re.ASCII)
_GROUP = re.compile(r"[\w-]+(/[\w-]+)*(@[\w.]*)?", re.ASCII)
# A quotation, or else one character.
_PIECE = re.compile(r"\"[^\"]*\"|(?<!\w)'[^']*'|.", re.DOTALL)
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
_ESCAPE = re.compile(r"\\[\\()\[\]{}:=, \t]")


@dataclass(frozen=True)
class Override:
    """One argument. `values` has one entry, unless it is swept."""

    key: str
    values: tuple[Any, ...]
    swept: bool = False


@dataclass(frozen=True)
class Deletion:
    """The value of `~key=expected`."""

    expected: Any


def parse_override(
    argument: str,
    keys: Collection[str],
    *,
    multirun: bool | None,
    options_of: Callable[[str], list[str]] | None = None,
) -> Override:
    """Parse one argument of a command whose options are `keys`.

    `multirun` says whether -m was given, and is None for a command that has no such flag.
    `options_of` lists the files of a group, for a command that Hydra composes.
    """
    typed_key, has_value, text = argument.partition("=")
    key, option = _find_key(typed_key, keys, options_of)
    if typed_key.startswith("~") and not has_value:
        return Override(key, (None,))
    parsed = _read(typed_key, text, option, bool(multirun))
    if typed_key.startswith("~"):
        if parsed.is_sweep_override() or options_of is None:
            raise InputError(f"{argument} is not supported here. Leave the option out.")
        return Override(key, (Deletion(_plain(parsed.value())),))
    if not parsed.is_sweep_override():
        return Override(key, (_plain(parsed.value()),))
    values = _swept_values(argument, parsed, options_of(key.lstrip("+")) if options_of else [])
    if not multirun:
        raise InputError(_several_values(typed_key, text, option, values, multirun is not None))
    if not values:
        raise InputError(f"{argument} has no values to sweep over.")
    return Override(key, values, swept=True)


def spelt(value: Any) -> str:
    """A value in Hydra's grammar."""
    if isinstance(value, list):
        return "[" + ",".join(map(spelt, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{name}:{spelt(item)}" for name, item in value.items()) + "}"
    if isinstance(value, str):
        return QuotedString(value, Quote.single).with_quotes()
    return "null" if value is None else repr(value)


def _find_key(
    typed: str, keys: Collection[str], options_of: Callable[[str], list[str]] | None
) -> tuple[str, Option]:
    name = typed.lstrip("+~")
    if name == "hydra.searchpath" and options_of:
        return name, Option(Kind.NAMES, "")
    if re.match(r"hydra\b", name):
        raise unsupported(name)
    if name not in OPTIONS and options_of and _GROUP.fullmatch(name) and options_of(name):
        # For a group of the user's own, + adds it to the defaults list.
        return typed.lstrip("~"), Option(Kind.NAMES, "")
    try:
        # Every option exists already, so + and ++ have nothing to add.
        return find_option(name, keys)
    except InputError as error:
        if typed.startswith("+") and options_of and _GROUP.fullmatch(name):
            hint = f"If it is a group of your own, add --config-dir with the folder above {name}/."
            raise InputError(f"{error} {hint}") from None
        raise


def _read(key: str, text: str, option: Option, sweep: bool) -> Any:
    unquoted = _PIECE.findall(text)
    depths = itertools.accumulate((p in _OPENING) - (p in _CLOSING) for p in unquoted)
    if max(depths, default=0) > DEEPEST:
        raise InputError(f"The value of {key} has brackets more than {DEEPEST} deep.")
    try:
        return _parse(f"key={text}", option)
    except (HydraException, ValueError, TypeError, ArithmeticError, RecursionError):
        reason = "brackets, spaces, accents and signs such as ( ) ~ ^ = need quotes of their own"
        if "${" in text:
            reason = "${…} is supported only in your own config files. As text it needs quotes"
        raise InputError(
            f"Can't read {key}={text}: {reason}, inside the shell's. Type it as:\n"
            f"    {quoted_form(key, text, option, sweep=sweep)}"
        ) from None


def _swept_values(argument: str, parsed: Any, files: list[str]) -> tuple[Any, ...]:
    sweep = parsed.value()
    if isinstance(sweep, Glob) and files:
        return tuple(sweep.filter(files))
    if isinstance(sweep, Glob) or not parsed.is_discrete_sweep():
        why = "glob is for groups" if isinstance(sweep, Glob) else "sweeper plugins are unsupported"
        key = argument.partition("=")[0]
        raise InputError(f"Can't sweep over {argument}: {why}. List the values: {key}=a,b,c")
    if isinstance(sweep, RangeSweep):
        sweep.shuffle = False  # Hydra would list all of it first, and jobs run together anyway
    try:
        return tuple(map(_plain, itertools.islice(parsed.sweep_iterator(), MAX_JOBS + 1)))
    except (ValueError, TypeError, ArithmeticError, HydraException) as error:
        raise InputError(f"Can't sweep over {argument}: {error}.") from None


def quoted_form(key: str, text: str, option: Option, *, sweep: bool = False) -> str:
    """What to type in the user's shell so that Hydra reads `text` as it was meant."""
    if option.kind.entry and text.startswith("{"):
        # Hydra has no way to quote a name inside braces, so each entry gets a key of its own.
        pairs = (part.partition(":") for part in _split(text[1:].removesuffix("}")))
        entry = Option(option.kind.entry, "")
        return " ".join(quoted_form(f"{key}.{name.strip()}", v, entry) for name, _, v in pairs)
    return shell_word(f"{key}={_quote_value(text, option, sweep)}")


def _quote_value(text: str, option: Option, sweep: bool = False, depth: int = 0) -> str:
    text = text.strip()
    if sweep and len(parts := _split(text)) > 1:
        return ",".join(_quote_value(part, option) for part in parts)
    if option.kind.many and text.startswith("[") and depth < DEEPEST:
        inside = text[1:-1] if text.count("[") == text.count("]") and text[-1] == "]" else text[1:]
        items = (_quote_value(part, option, depth=depth + 1) for part in _split(inside) if part)
        return "[" + ",".join(items) + "]"
    return _quote(text)


def _quote(text: str) -> str:
    text = text.strip()
    if _PLAIN.fullmatch(text):
        return text
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" and text[0] not in text[1:-1]:
        text = text[1:-1]
    # The shell's own quotes are double on Windows, and single elsewhere.
    return QuotedString(text, Quote.single if on_windows() else Quote.double).with_quotes()


def _split(text: str) -> list[str]:
    """Split at the commas that are in no bracket and no quotation."""
    parts, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in _OPENING) - (piece in _CLOSING)
        if piece == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _several_values(
    key: str, text: str, option: Option, values: tuple[Any, ...], can_sweep: bool
) -> str:
    lines = [f"{key}={text} is several values."]
    if option.kind.many and option.help:
        items = text if "," in text and "(" not in text else ",".join(map(str, values))
        lines.append(f"For one list, type:\n    {quoted_form(key, f'[{items}]', option)}")
    elif option.kind.textual and key not in GROUPS and option.kind is not Kind.NAMES:
        lines.append(f"For one piece of text, type:\n    {quoted_form(key, text, option)}")
    if can_sweep:
        lines.append("For one run with each value, add -m: lsbvar fit -m …")
    return "\n".join(lines)


class _Visitor(HydraOverrideVisitor):
    """Hydra's reading of a value, but names stay as typed: `1.10` is no number, `null` no None."""

    def __init__(self, option: Option) -> None:
        super().__init__(create_functions())
        self.option = option

    def visitPrimitive(self, ctx: Any) -> Any:
        value = super().visitPrimitive(ctx)
        if ctx.INTERPOLATION():
            # Left alone, ${model} would end up in a folder's name; resolved, a name could change.
            raise HydraException("interpolation")
        if self.option.kind is Kind.PATH and isinstance(value, str):
            return _path(ctx.getText().strip(), value)
        if not self.option.kind.textual or isinstance(value, str | QuotedString):
            return value
        in_list = isinstance(ctx.parentCtx.parentCtx, OverrideParser.ListContainerContext)
        if value is None and not in_list and not self.option.required:
            return None
        return ctx.getText().strip()

    def visitDictKey(self, ctx: Any) -> str:
        name = super().visitDictKey(ctx)
        return name if isinstance(name, str) else ctx.getText().strip()


def _path(typed: str, unescaped: str) -> str:
    """Hydra reads two backslashes as one, which would turn a network path into a local one."""
    network = re.match(r"\\\\[^\\]", typed)
    return typed if network or "\\" in _ESCAPE.sub("", typed) else unescaped


def _parse(line: str, option: Option) -> Any:
    lexer = OverrideLexer(InputStream(line))
    parser = OverrideParser(CommonTokenStream(lexer))
    for recognizer in (lexer, parser):
        recognizer.removeErrorListeners()
        recognizer.addErrorListener(HydraErrorListener())
    return _Visitor(option).visit(parser.override())


def _plain(value: Any) -> Any:
    if isinstance(value, QuotedString):
        return value.text
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value
