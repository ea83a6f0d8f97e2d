"""What was read, in words."""

from __future__ import annotations

import numpy as np

from lsbvar.data.notes import count, some
from lsbvar.data.panel import Panel


def describe(panel: Panel) -> str:
    visit = np.arange(len(panel.times))
    spanned = (visit >= panel.start[:, None]) & (visit < panel.stop[:, None])
    gaps = np.isnan(panel.y[spanned])
    attended = (~np.isnan(panel.y).all(axis=2)).sum(axis=1)
    each = " to ".join(map(str, sorted({attended.min(), attended.max()})))
    shares = zip(panel.responses, gaps.mean(axis=0), strict=True)
    lines = [
        f"Read {count(len(panel.subjects), 'subject')} at {count(len(visit), 'scheduled visit')}: "
        f"{attended.sum():,} observed visits, {each} a subject.",
        f"Schedule ({_time_name(panel)}): {_times(panel)}",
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
    return "\n".join([*lines, *panel.notes])


def _time_name(panel: Panel) -> str:
    clock = panel.coding["clock"]
    if clock["kind"] == "dates":
        since = panel.coding["options"]["birth_date"] or "each subject's first date"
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
