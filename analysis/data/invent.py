"""Write the tutorials' tables. Every subject and number in them is made up."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
ITEMS = ["cheerful", "relaxed", "worried", "sad", "tired"]


def children(rng: np.random.Generator, n: int = 300) -> tuple[pd.DataFrame, pd.DataFrame]:
    """BMI at clinic visits from 2 to 12 years, and blood pressure at 18.

    There are three kinds of child: steady, rising, and high from the start. The mother's BMI makes
    both of the last two likelier, and her smoking the rising kind. At 18, the rising kind's blood
    pressure is 9 mmHg above the steady kind's, and the high kind's 3.
    """
    male, smoking, mother = rng.random(n) < 0.5, rng.random(n) < 0.3, rng.lognormal(3.2, 0.15, n)
    odds = [0 * mother, -1.3 + 1.2 * smoking + 0.08 * (mother - 25), -1.3 + 0.2 * (mother - 25)]
    kind = (np.column_stack(odds) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    visits = []
    for i in range(n):
        age = np.linspace(2.4, 11.6, 8) + rng.uniform(-0.4, 0.4, 8)
        age = age[(rng.random(8) < 0.85) | (age < 3)]
        s = (age - 2) / 10
        bmi = 16.2 - 4 * s + 5.2 * s**2 + 0.3 * male[i] + [0, 3 * s + 2.5 * s**2, 3.2][kind[i]]
        bmi += rng.normal(0, 0.7) + rng.normal(0, 0.8) * s + rng.normal(0, 0.45, len(s))
        columns = {
            "child": i + 1,
            "age": age.round(2),
            "bmi": bmi.round(1),
            "sex": "male" if male[i] else "female",
            "mother_bmi": mother[i].round(1),
            "smoking": "yes" if smoking[i] else "no",
        }
        visits.append(pd.DataFrame(columns))
    systolic = 110 + 6 * male + np.array([0, 9, 3])[kind] + rng.normal(0, 8, n)
    later = pd.DataFrame({"child": np.arange(1, n + 1), "systolic": systolic.round().astype(int)})
    return pd.concat(visits), later[rng.random(n) < 0.9]


def diary(rng: np.random.Generator, n: int = 60, days: int = 12, beeps: int = 6) -> pd.DataFrame:
    """Five moods on sliders from 0 to 100, with a fifth of the beeps missed.

    There are two kinds of person, with means and variability drawn alike. In one, moods soon pass.
    In the other, likelier after a depression, they last, and worry and sadness feed each other.
    """
    passing = np.diag([0.15, 0.1, 0.1, 0.1, 0.4])
    passing[0, [1, 4]] = 0.3, -0.25
    lasting = np.diag([0.4, 0.35, 0.5, 0.45, 0.1])
    lasting[[2, 3, 0, 1, 4], [3, 2, 3, 2, 3]] = 0.2, 0.3, -0.25, -0.3, 0.3
    Phi = np.stack([passing, lasting])
    mood = np.array([0.5, 0.5, -0.5, -0.5, -0.2])
    root = np.linalg.cholesky(np.outer(mood, mood) + np.diag(1 - mood**2))
    history = rng.random(n) < 0.4
    kind = (rng.random(n) < np.where(history, 0.7, 0.2)).astype(int)
    state, steps = np.zeros((n, days, 5)), []
    for _ in range(20 + beeps):  # each day starts afresh
        state = np.einsum("iab,idb->ida", Phi[kind], state) + rng.normal(size=state.shape) @ root.T
        steps.append(state)
    mean = rng.normal([58, 55, 42, 40, 48], 8, (n, 1, 1, 5))
    y = mean + rng.lognormal(1.6, 0.25, (n, 1, 1, 1)) * np.stack(steps[-beeps:], axis=2)
    rows = pd.MultiIndex.from_product(
        [range(1, size + 1) for size in y.shape[:3]], names=["person", "day", "beep"]
    )
    table = pd.DataFrame(y.reshape(-1, 5).clip(0, 100).round().astype(int), rows, ITEMS)
    table["past_depression"] = np.where(history, "yes", "no").repeat(days * beeps)
    return table[rng.random(len(table)) > 0.2].reset_index()


if __name__ == "__main__":
    visits, later = children(np.random.default_rng(1))
    tables = {"children": visits, "age18": later, "diary": diary(np.random.default_rng(1))}
    for name, table in tables.items():
        table.to_csv(HERE / f"{name}.csv", index=False)
