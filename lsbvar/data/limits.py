"""The largest panel that is accepted. Past these, a mistake is likelier than a real study."""

from __future__ import annotations

from lsbvar.errors import InputError

LIMITS = {
    "subjects": 1_000_000,
    "responses": 30,
    "visits": 5_000,
    "design columns": 200,
    "levels": 100,
    "values": 250_000_000,  # subjects × visits × (responses + varying columns): 2 GB
}
# A grid of more subjects × visits than this must have this share of them observed.
SPARSE_CELLS, SPARSE_SHARE = 20_000_000, 0.02


def check_limit(what: str, count: int, advice: str) -> None:
    if count > LIMITS[what]:
        raise InputError(f"There are {count:,} {what}, and the limit is {LIMITS[what]:,}. {advice}")
