"""Design matrices from recipes."""

import numpy as np
import pandas as pd


def evaluate(recipe, table):
    out = np.ones((len(table), len(recipe)))
    for j, parts in enumerate(recipe.values()):
        for part in parts:
            v = table[part["column"]]
            out[:, j] *= v == part["level"] if "level" in part else (v - part["centre"]) / part["scale"]
    return out


def scaling(coding):
    recipe = coding["baseline"] | coding["membership"]
    rows = [(p[0].get("centre", 0.0), p[0].get("scale", 1.0)) if p else (0.0, 1.0) for p in recipe.values()]
    return pd.DataFrame(rows, index=list(recipe), columns=["centre", "scale"])
