"""New subjects and future visits, coded as the fitted ones were."""

import numpy as np

from lsbvar.data.design import evaluate


def code_rows(panel, table):
    return evaluate(panel.coding["baseline"], table), evaluate(panel.coding["membership"], table)


def future(panel, horizon, table):
    visit = panel.stop[:, None] + np.arange(horizon)
    more = panel.times[-1] + np.diff(panel.times)[-1] * np.arange(1, horizon + 1)
    f = {"sqrt": np.sqrt, "log": np.log, "linear": np.abs, None: np.abs}[panel.coding["trend"]]
    return f(visit + 1.0)[..., None][..., : panel.x.shape[2]], np.append(panel.times, more)[visit]
