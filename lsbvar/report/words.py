"""Numbers and lists as they are written in a sentence."""

from __future__ import annotations

import math
from collections.abc import Iterable


def number(value: float | None, digits: int = 3) -> str:
    """About `digits` significant digits, with a true minus sign; a dash for no value."""
    if value is None or math.isnan(value):
        return "–"
    if value == 0 or math.isinf(value):
        return f"{value:z.0f}".replace("inf", "∞").replace("-", "−")
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}".replace("-", "−")


def interval(middle: float, low: float, high: float) -> str:
    """An estimate and its interval, to the decimals that the interval's width deserves."""
    spread = high - low
    if not 1e-7 < spread < math.inf:
        return f"{number(middle)} ({number(low)} to {number(high)})"
    decimals = max(0, 1 - math.floor(math.log10(spread)))
    texts = [f"{value:z,.{decimals}f}".replace("-", "−") for value in (middle, low, high)]
    return "{} ({} to {})".format(*texts)


def percent(share: float) -> str:
    """A whole percentage that is never rounded to none or to all."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 - 1e-12 else f"{share:.0%}"


def p_value(p: float) -> str:
    if math.isnan(p):
        return "–"
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.095 else f"{p:.2f}"


def level(value: object) -> str:
    """A covariate's value: a level as it is, a number without needless digits."""
    if not isinstance(value, float):
        return str(value)
    text = f"{value:.0f}".replace("-", "−") if 1000 <= abs(value) < 1e4 else number(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def change(first: float, last: float) -> str:
    """Two values to the same decimals: three digits, and more if they would look alike."""
    step = min(max(abs(first), abs(last)) / 100, abs(last - first) or math.inf)
    if not 1e-7 < step < math.inf:
        return f"{number(first)} to {number(last)}"
    decimals = max(0, -math.floor(math.log10(step)), int(step < 2))
    return f"{first:z,.{decimals}f} to {last:z,.{decimals}f}".replace("-", "−")


def listed(items: Iterable[object], most: int = 8) -> str:
    """For instance "a, b and c"; beyond `most` items, the rest are counted."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
