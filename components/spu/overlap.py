"""How long two units take when one works ahead of the other.

Each type sums up a stretch of work, so that stretches join and repeat without being stepped through.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple


class Loads(NamedTuple):
    """The samplers fill one half of the PEs' stores while the PEs use the other. The slower sets the pace."""

    first_load: int
    last_use: int
    between: int = 0

    @classmethod
    def joined(cls, stretches: Iterable["Loads"]) -> "Loads":
        def then(before: Loads, after: Loads) -> Loads:
            between = before.between + max(before.last_use, after.first_load) + after.between
            return cls(before.first_load, after.last_use, between)

        return reduce(then, stretches)

    def times(self, count: int) -> "Loads":
        return self._replace(between=count * self.between + (count - 1) * max(self.last_use, self.first_load))

    def after_skipping(self, cycles: int) -> "Loads":
        return self._replace(first_load=cycles + self.first_load)

    @property
    def cycles(self) -> int:
        return self.first_load + self.between + self.last_use


class Updates(NamedTuple):
    """The PEs sum runs of gradients, and the updaters take each from a queue once it is whole."""

    summing: int
    updating: int
    # The latest, over all runs, of when a run is whole plus all the updating from there on.
    latest: int

    @classmethod
    def run(cls, summing: int, updating: int) -> "Updates":
        return cls(summing, updating, summing + updating)

    @classmethod
    def joined(cls, stretches: Iterable["Updates"]) -> "Updates":
        def then(before: Updates, after: Updates) -> Updates:
            latest = max(before.latest + after.updating, before.summing + after.latest)
            return cls(before.summing + after.summing, before.updating + after.updating, latest)

        return reduce(then, stretches)

    def times(self, count: int) -> "Updates":
        latest = self.latest + (count - 1) * max(self.summing, self.updating)
        return Updates(count * self.summing, count * self.updating, latest)

    def after(self, *, summing: int = 0, skipping: int = 0) -> "Updates":
        """With work before it that no run waits for, or that waits for no run."""
        return Updates(summing + self.summing, skipping + self.updating, summing + self.latest)
