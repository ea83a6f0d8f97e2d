"""Counts over the allocations. `labels` is always (subjects, draws)."""

from __future__ import annotations

import numpy as np

from lsbvar.jit import compiled


def cross_tabulate(labels: np.ndarray, width: int, groups: np.ndarray, count: int) -> np.ndarray:
    """(draws, width, count) how many subjects have each label and are in each group."""
    table = np.zeros((labels.shape[1], width, count), np.int32)
    _tally(labels, np.array(groups, dtype=np.int64), table)
    return table


def component_sizes(labels: np.ndarray, components: int) -> np.ndarray:
    """(draws, components) how many subjects have each label."""
    return cross_tabulate(labels, components, np.zeros(len(labels)), 1)[:, :, 0]


def together(labels: np.ndarray) -> np.ndarray:
    """(subjects, subjects) the share of draws in which two subjects have the same label."""
    counts = np.zeros((len(labels), len(labels)))
    _count_matches(np.ascontiguousarray(labels), counts)
    counts /= labels.shape[1]
    return counts


@compiled
def _tally(labels: np.ndarray, groups: np.ndarray, table: np.ndarray) -> None:
    subjects, draws = labels.shape
    # A cache line of draws at a time, so that their part of the table stays in cache.
    for first in range(0, draws, 64):
        for i in range(subjects):
            group = groups[i]
            for s in range(first, min(first + 64, draws)):
                table[s, labels[i, s], group] += 1


@compiled
def _count_matches(labels: np.ndarray, counts: np.ndarray) -> None:
    subjects, draws = labels.shape
    for i in range(subjects):
        for j in range(i + 1):
            total = 0
            # A 16-bit counter puts four times as many draws in a vector register as a full one.
            for first in range(0, draws, 32768):
                one, other = labels[i, first : first + 32768], labels[j, first : first + 32768]
                matches = np.uint16(0)
                for s in range(len(one)):
                    matches = np.uint16(matches + np.uint16(one[s] == other[s]))
                total += int(matches)
            counts[i, j] = total
            counts[j, i] = total
