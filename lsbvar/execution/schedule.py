"""How long a run is, which sweeps it keeps, and when it looks at convergence.

All of it is a function of the options and the count of sweeps. So the stopping point can't depend
on timing, on block sizes, or on interruptions.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

from lsbvar.errors import InputError, LsbvarWarning

WARMUP = 1000
FIRST_WARMUP = {"paper": WARMUP, "growth": 400, "diary": 200}  # of a run whose warm-up can grow
# A run that stops when it converges is reviewed after so many draws. If its chains have not
# settled, those join a warm-up that is about twice as long. See settling.py.
REVIEWED = 100
REVIEWED_WARMUPS = range(200, 8000)
MAX_SWEEPS = 200_000
# Draws a chain at which convergence is checked. After a failure at the last of them, the oldest
# DROPPED join the warm-up and every second one of the rest is kept.
CHECKS = (1000, 1250, 1600, 2000, 2500)
DROPPED = 500


@dataclass(frozen=True)
class Schedule:
    """Sweep s (from 1) is kept if s > warmup and `thin` divides s − warmup."""

    warmup: int
    thin: int
    end: int  # the last sweep
    adaptive: bool  # whether the run stops early, once it has converged
    thinnings: int = 0

    @classmethod
    def plan(
        cls,
        chains: int,
        warmup: int | None,
        draws: int | None,
        thin: int | None,
        max_sweeps: int | None,
        first_warmup: int = WARMUP,
    ) -> Schedule:
        thin = thin or 1
        if draws is not None:
            warmup = WARMUP if warmup is None else warmup
            end = warmup + draws * thin
            if max_sweeps is not None and end > max_sweeps:
                warnings.warn(
                    f"max_sweeps={max_sweeps} is ignored, since draws is given: "
                    f"{end:,} sweeps are run.",
                    LsbvarWarning,
                    stacklevel=3,
                )
            return cls(warmup, thin, end, adaptive=False)

        if warmup is None:
            warmup = first_warmup if chains > 1 else WARMUP
            warmup = warmup if max_sweeps is None else min(warmup, max_sweeps // 2)
        if max_sweeps is None:
            max_sweeps = max(MAX_SWEEPS, warmup + CHECKS[-1] * thin)
        if max_sweeps < warmup + thin:
            raise InputError(
                f"max_sweeps={max_sweeps} leaves no draw after warmup={warmup} with thin={thin}. "
                "It counts the warm-up too: raise it, or shorten the warm-up."
            )
        if chains == 1:  # never called converged, so there is nothing to wait for
            return cls(warmup, thin, min(max_sweeps, warmup + CHECKS[0] * thin), adaptive=False)
        return cls(warmup, thin, max_sweeps, adaptive=True)

    def draws_at(self, sweeps: int) -> int:
        return max(0, (sweeps - self.warmup) // self.thin)

    def draw_range(self) -> tuple[int, int]:
        """The fewest and the most draws a chain that the run can end with."""
        most = self.draws_at(self.end)
        return (min(most, CHECKS[0]), min(most, CHECKS[-1])) if self.adaptive else (most, most)

    def checks_at(self, sweeps: int) -> bool:
        return self.adaptive and (sweeps == self.end or sweeps in self._checks())

    def next_stop(self, sweeps: int) -> int:
        """The first sweep after this one at which all chains must meet."""
        review = self.review() or 0
        return review if review > sweeps else self.earliest_end(sweeps)

    def earliest_end(self, sweeps: int) -> int:
        """The first sweep after this one at which the run can end."""
        return min([self.end, *(check for check in self._checks() if check > sweeps)])

    def review(self) -> int | None:
        """The sweep at which the warm-up may be taken up again. No chain runs past it unasked."""
        sweep = self.warmup + REVIEWED * self.thin
        due = self.adaptive and not self.thinnings and self.warmup in REVIEWED_WARMUPS
        return sweep if due and 4 * sweep <= self.end else None

    def is_provisional(self, sweeps: int) -> bool:
        """Whether the draws up to this sweep may yet join the warm-up."""
        return sweeps <= (self.review() or 0)

    def prolonged(self) -> Schedule:
        """The schedule after a review has found that the chains are still on their way."""
        return replace(self, warmup=2 * self.warmup + REVIEWED * self.thin)

    def after(self, sweeps: int) -> Schedule:
        """The schedule for the sweeps after this one, if the run goes on."""
        if self.adaptive and sweeps == self._checks()[-1] and sweeps < self.end:
            return self._thinned()
        return self

    def survivors(self) -> range:
        """The draws that the next thinning keeps."""
        return range(DROPPED + 1, CHECKS[-1], 2)

    def outlook(self) -> list[Schedule]:
        """This schedule, and each later one that would keep some of the draws made under it."""
        schedules = [self]
        while self.adaptive and (later := schedules[-1]._thinned()).warmup < self._checks()[-1]:
            schedules.append(later)
        return schedules

    def _thinned(self) -> Schedule:
        warmup = self.warmup + DROPPED * self.thin
        return replace(self, warmup=warmup, thin=2 * self.thin, thinnings=self.thinnings + 1)

    def _checks(self) -> list[int]:
        # What a thinning leaves is part of what has just failed, so it is not checked again.
        seen = len(self.survivors()) if self.thinnings else 0
        return [self.warmup + n * self.thin for n in CHECKS if self.adaptive and n > seen]
