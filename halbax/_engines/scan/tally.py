"""Counts over any set of tiles, which add up in any order."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from halbax._engines.scan.kernels import Counts


@dataclass
class ScanTally:
    designs: int = 0
    feasible: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    unsolved: int = 0  # can be built, but the model gives NaN
    # As `Tile.shortfalls`. It covers every tile only for as long as nothing is feasible.
    shortfalls: Any = np.inf
    # The rest tell of one call's work, and are not stored.
    evaluated: int = 0  # designs that the exact model saw
    interpolated: int = 0
    undecided: int = 0  # of those, the ones near a limit that were counted without a solve
    canvas: Any = None  # of the job's chart

    @property
    def valid(self) -> int:
        return self.designs - self.faults.total()

    def count(self, counts: Counts) -> None:
        """Add the counts of a batch of tiles."""
        self.designs += _total(counts.designs)
        self.feasible += _total(counts.feasible)
        self.unsolved += 0 if counts.unsolved is None else _total(counts.unsolved)
        self.faults.update({name: _total(found) for name, found in counts.faults.items()})

    def measure(self, shortfalls: Any) -> None:
        """Take in the shortfalls of a batch of tiles."""
        self.shortfalls = np.fmin(self.shortfalls, np.fmin.reduce(shortfalls))

    def merge(self, other: Self) -> None:
        self.designs += other.designs
        self.feasible += other.feasible
        self.unsolved += other.unsolved
        self.faults.update(other.faults)
        self.shortfalls = np.fmin(self.shortfalls, other.shortfalls)
        self.evaluated += other.evaluated
        self.interpolated += other.interpolated
        self.undecided += other.undecided
        if other.canvas is not None:
            self.canvas = np.fmin(other.canvas, np.inf if self.canvas is None else self.canvas)

    def to_dict(self) -> dict[str, Any]:
        pairs = [] if self.feasible or not np.ndim(self.shortfalls) else self.shortfalls.tolist()
        shortfalls = [[x if math.isfinite(x) else None for x in pair] for pair in pairs]
        return {
            "designs": self.designs,
            "feasible": self.feasible,
            "invalid": dict(self.faults),
            "unsolved": self.unsolved,
            "shortfalls": shortfalls or None,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        shortfalls = np.fmin(np.array(stored["shortfalls"], float), np.inf)  # null is infinity
        counts = stored["designs"], stored["feasible"], Counter(stored["invalid"])
        return cls(*counts, stored.get("unsolved", 0), shortfalls)


def _total(counts: Any) -> int:
    return int(np.sum(counts, dtype=np.int64))
