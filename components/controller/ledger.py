"""The performance counters: every cycle and byte of a job is booked to one layer and stage."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from shiftbnn.components.schedule.program import Visit
from shiftbnn.components.terms import TRAFFIC_KINDS, Activity, Stage, Traffic, Work, ceil_div


def by_kind() -> dict[Traffic, int]:
    return dict.fromkeys(TRAFFIC_KINDS, 0)


@dataclass
class Account:
    """One stage of one visit to a layer, for all lanes."""

    stage: Stage = "FW"
    start_ps: int = 0
    end_ps: int = 0
    tiles: int = 0
    macs: int = 0
    compute_cycles: int = 0
    stall_cycles: dict[Traffic, int] = field(default_factory=by_kind)
    dram_bytes: dict[Traffic, int] = field(default_factory=by_kind)
    activity: Activity = field(default_factory=Activity)

    @property
    def cycles(self) -> int:
        return self.compute_cycles + sum(self.stall_cycles.values())


class Ledger:
    """Clock edges count from the job's start.

    The SPUs idle only while a transfer is under way. So when one ends, the cycles that are not yet booked
    are a stall on its kind of data: on what the memory was busy with, whichever tile was waiting.
    """

    def __init__(self, start_ps: int, period_ps: int) -> None:
        self.start_ps, self._period_ps = start_ps, period_ps
        self.cycles = self.macs = 0
        self.dram_bytes = by_kind()
        self._visit_start_ps = start_ps
        self._accounts: defaultdict[Stage, Account] = defaultdict(Account)
        self._works: Counter[tuple[Stage, Work]] = Counter()

    @property
    def booked_until_ps(self) -> int:
        return self.start_ps + self.cycles * self._period_ps

    def book_tile(self, stage: Stage, work: Work) -> None:
        self._works[stage, work] += 1
        self.cycles += work.cycles

    def book_transfer(self, stage: Stage, kind: Traffic, size_bytes: int, now_ps: int) -> int:
        """Returns the cycles of stall that this transfer ends."""
        account = self._accounts[stage]
        account.dram_bytes[kind] += size_bytes
        self.dram_bytes[kind] += size_bytes
        stall = max(0, ceil_div(now_ps - self.start_ps, self._period_ps) - self.cycles)
        account.stall_cycles[kind] += stall
        self.cycles += stall
        return stall

    def close(self, visit: Visit, lanes: int) -> list[Account]:
        accounts = []
        for stage in visit.stages:
            account = self._accounts[stage]
            account.stage = stage
            account.start_ps, account.end_ps = self._visit_start_ps, self.booked_until_ps
            works = [(work, count) for (its_stage, work), count in self._works.items() if its_stage == stage]
            account.tiles = sum(count for _, count in works)
            account.compute_cycles = sum(work.cycles * count for work, count in works)
            columns = zip(
                *([events * count for events in work.activity] for work, count in works), strict=True
            )
            lane = Activity(*map(sum, columns))
            account.activity = Activity(*(events * lanes for events in lane))._replace(
                wpb_words=lane.wpb_words
            )
            # The layer's own count, unless BW left out products that only padding would have received.
            account.macs = min(visit.macs, lane.products) * lanes
            self.macs += account.macs
            accounts.append(account)
        self._visit_start_ps = self.booked_until_ps
        self._accounts.clear()
        self._works.clear()
        return accounts
