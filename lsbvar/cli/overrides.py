"""Parse `key=value` with Hydra's grammar, and say how to quote what it can't parse."""

from __future__ import annotations

import itertools
import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from antlr4 import CommonTokenStream, InputStream
from hydra.core.override_parser.overrides_parser import create_functions
from hydra.core.override_parser.overrides_visitor import HydraErrorListener, HydraOverrideVisitor
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.grammar.gen.OverrideLexer import OverrideLexer
from hydra.grammar.gen.OverrideParser import OverrideParser

from lsbvar.cli.options import GROUPS, Option, find_option
from lsbvar.errors import InputError

MAX_JOBS = 10_000

# What may stand unquoted in a list and still mean the same as the quoted text.
_PLAIN = re.compile(r"[\w.+\-/:]+", re.ASCII)


@dataclass(frozen=True)
class Override:
    """One argument. `values` has one entry, unless it is swept."""

    key: str
    values: tuple[Any, ...]
    swept: bool = False


def parse_override(argument: str, keys: Collection[str], *, multirun: bool | None) -> Override:
    """Parse one argument of a command whose options are `keys`.

    `multirun` says whether -m was given, and is None for a command that has no such flag.
    """
    typed_key, _, text = argument.partition("=")
    # Every option exists already, so Hydra's + and ++ have nothing to add.
    key, option = find_option(typed_key.lstrip("+~"), keys)
    if typed_key.startswith("~"):
        return Override(key, (None,))
    try:
        parsed = _parse(f"key={text}", option)
    except HydraException:
        raise InputError(
            f"Can't read {argument}: brackets, spaces, accents and signs such as ( ) ~ ^ = need "
            f"quotes of their own, inside the shell's. Type it as:\n"
            f"    {quoted_form(typed_key, text, option, sweep=bool(multirun))}"
        ) from None
    if not parsed.is_sweep_override():
        return Override(key, (_plain(parsed.value()),))
    if not parsed.is_discrete_sweep() or (parsed.is_choice_sweep() and text.startswith("glob")):
        raise InputError(f"Can't sweep over {argument}. List the values: {typed_key}=a,b,c")
    try:
        values = tuple(map(_plain, itertools.islice(parsed.sweep_iterator(), MAX_JOBS + 1)))
    except (ValueError, ArithmeticError, HydraException) as error:
        raise InputError(f"Can't sweep over {argument}: {error}.") from None
    if not multirun:
        raise InputError(_several_values(typed_key, text, option, values, multirun is not None))
    if not values:
        raise InputError(f"{argument} has no values to sweep over.")
    return Override(key, values, swept=True)


def quoted_form(key: str, text: str, option: Option, *, sweep: bool = False) -> str:
    """What to type in a POSIX shell so that Hydra reads `text` as it was meant."""
    if option.kind.entry and text.startswith("{"):
        # Hydra has no way to quote a name inside braces, so each entry gets a key of its own.
        pairs = (part.partition(":") for part in _split(text[1:].removesuffix("}")))
        entry = Option(option.kind.entry, "")
        return " ".join(quoted_form(f"{key}.{name.strip()}", v, entry) for name, _, v in pairs)
    return shlex.quote(f"{key}={_quote_value(text, option, sweep)}")


def _quote_value(text: str, option: Option, sweep: bool = False) -> str:
    text = text.strip()
    if sweep and len(parts := _split(text)) > 1:
        return ",".join(_quote_value(part, option) for part in parts)
    if option.kind.many and text.startswith("["):
        inside = text[1:-1] if text.count("[") == text.count("]") and text[-1] == "]" else text[1:]
        return "[" + ",".join(_quote_value(part, option) for part in _split(inside) if part) + "]"
    return _quote(text)


def _quote(text: str) -> str:
    text = text.strip()
    if _PLAIN.fullmatch(text):
        return text
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" and text[0] not in text[1:-1]:
        text = text[1:-1]
    return QuotedString(text, Quote.double).with_quotes()


def _split(text: str) -> list[str]:
    """Split at the commas that are in no bracket and no quotation."""
    parts, depth = [""], 0
    for piece in re.findall(r"\"[^\"]*\"|(?<!\w)'[^']*'|.", text, re.DOTALL):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _several_values(
    key: str, text: str, option: Option, values: tuple[Any, ...], can_sweep: bool
) -> str:
    lines = [f"{key}={text} is several values."]
    if option.kind.many:
        items = text if "," in text and "(" not in text else ",".join(map(str, values))
        lines.append(f"For one list, type:\n    {quoted_form(key, f'[{items}]', option)}")
    elif option.kind.textual and key not in GROUPS:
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
        if not self.option.kind.textual or isinstance(value, str | QuotedString):
            return value
        in_list = isinstance(ctx.parentCtx.parentCtx, OverrideParser.ListContainerContext)
        if value is None and not in_list and not self.option.required:
            return None
        return ctx.getText().strip()

    def visitDictKey(self, ctx: Any) -> str:
        name = super().visitDictKey(ctx)
        return name if isinstance(name, str) else ctx.getText().strip()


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
