"""What was read, in words."""

from __future__ import annotations

import numpy as np

from lsbvar.data.notes import count, some
from lsbvar.data.panel import Panel
from lsbvar.terminal import printable


def describe(panel: Panel) -> str:
    visit = np.arange(len(panel.times))
    spanned = (visit >= panel.start[:, None]) & (visit < panel.stop[:, None])
    gaps = np.isnan(panel.y[spanned])
    attended = (~np.isnan(panel.y).all(axis=2)).sum(axis=1)
    each = " to ".join(map(str, sorted({attended.min(), attended.max()})))
    shares = zip(panel.responses, gaps.mean(axis=0), strict=True)
    own = panel.exact_times is not None
    lines = [
        f"Read {count(len(panel.subjects), 'subject')} at "
        f"{'their own times' if own else count(len(visit), 'scheduled visit')}: "
        f"{attended.sum():,} observed visits, {each} a subject.",
        *_timeline(panel),
        f"Responses: {', '.join(f'{name} ({share:.1%} missing)' for name, share in shares)}; "
        f"{gaps.mean():.1%} missing in all, up to each subject's last visit.",
    ]
    coded = [_covariate(panel, name) for name in panel.covariates.columns]
    coded += [_varying(panel, name) for name in panel.coding["columns"]["varying"]]
    if coded:
        lines += ["Covariates:", *(f"  {line}" for line in coded)]
    lines.append(f"Baseline columns: {some(panel.baseline, 30)}")
    if panel.membership != panel.baseline:
        lines.append(f"Membership columns: {some(panel.membership, 30)}")
    if panel.varying:
        lines.append(f"Time-varying columns: {some(panel.varying, 30)}")
    lines.append(f"Dropped: {count(len(panel.dropped), 'subject')}")
    for reason, ids in panel.dropped.groupby("reason")["id"]:
        lines.append(f"  {reason}: {len(ids):,} ({panel.id_name} {some(ids)})")
    return printable("\n".join([*lines, *panel.notes]))


def _timeline(panel: Panel) -> list[str]:
    clock, max_gap = panel.coding["clock"], panel.coding["options"].get("max_gap")
    if beeps := clock.get("beeps"):
        size, dated = len(beeps["values"]), clock["kind"] == "dates"
        days = f"{panel.times[0]:.15g} to {np.floor(panel.times[-1]):.15g}"
        since = " of each subject's own" if dated else ""
        return [
            f"Schedule ({panel.time_name}, {beeps['column']}): {size} beeps on days {days}{since}. "
            "The first beep of a day has no lag."
        ]
    if panel.exact_times is None:
        lines = [f"Schedule ({_time_name(panel)}): {_times(panel)}"]
    else:
        lines = [
            f"Times ({_time_name(panel)}): from {np.nanmin(panel.exact_times):.6g} to "
            f"{np.nanmax(panel.exact_times):.6g}, usually {panel.coding['spacing']:.4g} apart"
        ]
    if panel.breaks is not None:
        lines.append(
            f"No lag at {count(panel.breaks.sum(), 'visit')}, after gaps of over {max_gap:g}."
        )
    return lines


def _time_name(panel: Panel) -> str:
    clock = panel.coding["clock"]
    if clock["kind"] == "dates":
        slots = panel.breaks is not None and panel.exact_times is None
        entry = "each subject's usual first beep of day 1" if slots else "each subject's first date"
        since = panel.coding["options"]["birth_date"] or entry
        return f"{panel.time_name}, in {clock['unit']} from {since}"
    return f"{panel.time_name}, in {clock['unit']}" if clock["unit"] else panel.time_name


def _times(panel: Panel) -> str:
    words = [t if isinstance(t, str) else f"{t:.8g}" for t in panel.times.tolist()]
    return ", ".join(words if len(words) <= 20 else [*words[:10], "…", *words[-3:]])


def _covariate(panel: Panel, name: str) -> str:
    values = panel.covariates[name]
    if name in panel.coding["levels"]:
        sizes = [f"{level} ({n:,})" for level, n in values.value_counts(sort=False).items()]
        return f"{name}: categorical; reference {sizes[0]}, against {some(sizes[1:], 12) or 'none'}"
    how = "standardised" if panel.coding["options"]["standardize"] else "as recorded"
    line = f"{name}: numeric, {how}; mean {values.mean():.4g}, sd {values.std():.4g}"
    if 2 < values.nunique() <= 6 and (values % 1 == 0).all():
        line += f" (only {values.nunique()} values: if they are codes, list it in data.categorical)"
    return line


def _varying(panel: Panel, name: str) -> str:
    levels = panel.coding["levels"].get(name)
    if levels is None:
        return f"{name}: time-varying, numeric, as recorded"
    against = some(levels[1:], 12) or "none"
    return f"{name}: time-varying, categorical; reference {levels[0]}, against {against}"
