"""The tiler ranks tilings by an estimate. These tests judge its choice by simulating the others."""

from typing import NamedTuple

import pytest

from shiftbnn import NetworkBuilder, simulate
from shiftbnn.components.schedule import tiler
from shiftbnn.components.schedule.tiling import TooSmall


class Case(NamedTuple):
    platform: str
    stage: str
    inputs: int
    outputs: int
    side: int
    kernel: int
    settings: dict

    def network(self):
        net = NetworkBuilder("case")
        x = net.conv(net.input(1, self.side, self.side), self.inputs, 1)  # so that the layer has a BW
        x = net.conv(x, self.outputs, self.kernel, padding=self.kernel // 2, name="judged")
        net.fc(net.global_pool(x), 3)
        return net.build()

    def row(self):
        rows = simulate(self.network(), self.platform, settings=self.settings).layers
        (row,) = (each for each in rows if (each.name, each.stage) == ("judged", self.stage))
        return row


def chosen_and_all_rows(case, monkeypatch):
    """Of the tiler's own choice, and of every legal tiling."""
    best_tiling, problems, forced = tiler.best_tiling, [], None

    def choose(problem):
        if (problem.layer.inputs, problem.layer.outputs) != (case.inputs, case.outputs):
            return best_tiling(problem)
        if problem.stages == (case.stage,):
            problems.append(problem)
            return forced or best_tiling(problem)
        return TooSmall(0, 0) if len(problem.stages) > 1 else best_tiling(problem)  # BW and GC stay apart

    monkeypatch.setattr(tiler, "best_tiling", choose)
    chosen, rows = case.row(), []
    for tiling in tiler.legal_tilings(problems[-1]):
        forced = tiling
        rows.append(case.row())
    return chosen, rows


def buffers(nb_kib, wpb_kib, samples=4, channels=1):
    return {"nb.kib": nb_kib, "wpb.kib": wpb_kib, "samples": samples, "dram.channels": channels}


@pytest.mark.parametrize(
    "case",
    [
        Case("mn-acc", "FW", 8, 8, 4, 3, buffers(0.5, 0.25, channels=2)),
        Case("rc-acc", "BW", 4, 32, 1, 3, buffers(2, 0.5)),
        Case("rc-acc", "BW", 4, 8, 2, 3, buffers(0.25, 4, samples=16, channels=2)),
        Case("shift-bnn", "GC", 8, 2, 2, 3, buffers(0.5, 0.5)),
        Case("mn-acc", "GC", 3, 2, 8, 5, buffers(4, 0.5)),
    ],
    ids=lambda case: f"{case.platform}-{case.stage}-{case.outputs}",
)
def test_no_legal_tiling_is_much_faster_or_as_fast_with_much_less_traffic(case, monkeypatch):
    chosen, rows = chosen_and_all_rows(case, monkeypatch)
    assert max(row.cycles for row in rows) > 1.5 * chosen.cycles, "the case leaves nothing to choose"
    assert chosen.cycles <= 1.15 * min(row.cycles for row in rows)
    as_fast = [row for row in rows if row.cycles <= 1.02 * chosen.cycles]
    assert chosen.dram_bytes.total <= 1.15 * min(row.dram_bytes.total for row in as_fast)


def test_a_layer_larger_than_the_buffers_moves_little_more_than_its_operands():
    """It waits for the PEs, so a tiler that weighed time alone would triple its traffic."""
    row = Case("shift-bnn", "FW", 128, 128, 28, 3, {}).row()
    map_bytes, parameter_bytes = 16 * 128 * 28 * 28 * 2, 128 * (128 * 9 + 1) * 2 * 2
    assert row.dram_bytes.total < 1.5 * (2 * map_bytes + parameter_bytes)
