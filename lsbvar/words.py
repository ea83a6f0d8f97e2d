"""Numbers and lists as they are written in a sentence."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel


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


def alike(values: Iterable[float], spread: float) -> list[str]:
    """`values` to the same decimals, enough to give two digits of a difference of `spread`."""
    if not 1e-7 < spread < math.inf:
        return [number(value) for value in values]
    decimals = max(0, 1 - math.floor(math.log10(spread)))
    return ["–" if math.isnan(v) else f"{v:z,.{decimals}f}".replace("-", "−") for v in values]


def interval(middle: float, low: float, high: float) -> str:
    return "{} ({} to {})".format(*alike((middle, low, high), high - low))


def ratio(middle: float, low: float, high: float) -> str:
    """A ratio and its interval, whose ends may differ by orders of magnitude."""
    texts = [f"{v:.2f}" if 0.1 <= v < 10 else number(v, 2) for v in (middle, low, high)]
    return "{} ({} to {})".format(*texts)


def percent(share: float) -> str:
    """A whole percentage that is never rounded to none or to all."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 - 1e-12 else f"{share:.0%}"


def rhat(value: float) -> str:
    """Rounded up, as the verdict does, so that a failing value never looks like the threshold."""
    return f"{math.ceil(value * 1000) / 1000:.3f}" if math.isfinite(value) else number(value)


def p_value(p: float) -> str:
    if math.isnan(p):
        return "–"
    if 0.0495 <= p < 0.05:  # would round to the very threshold that readers look for
        return f"{math.floor(p * 1e4) / 1e4:.4f}"
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.095 else f"{p:.2f}"


def level(value: object) -> str:
    """A covariate's value: a level as it is, a number without needless digits."""
    if not isinstance(value, float):
        return str(value)
    text = f"{value:.0f}".replace("-", "−") if 1000 <= abs(value) < 1e4 else number(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def listed(items: Iterable[object], most: int = 8, last: str = "and") -> str:
    """For instance "a, b and c"; beyond `most` items, the rest are counted."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1} more"]
    return f" {last} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def value_text(value: object) -> str:
    """A time or a level as the user would write it: 2, not 2.0."""
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def visit_name(panel: Panel, visit: int) -> str:
    """For instance "age 2", or "day 3, beep 2 of 6"."""
    if beeps := panel.coding.get("clock", {}).get("beeps"):
        size = len(beeps["values"])
        day, beep = divmod(round(panel.times[visit] * size), size)
        return f"{panel.time_name} {day}, beep {beep + 1} of {size}"
    return f"{panel.time_name} {value_text(panel.times[visit])}"
