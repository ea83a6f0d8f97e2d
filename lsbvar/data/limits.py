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


def check_limit(what: str, count: int, advice: str) -> None:
    if count > LIMITS[what]:
        raise InputError(f"There are {count:,} {what}, and the limit is {LIMITS[what]:,}. {advice}")
