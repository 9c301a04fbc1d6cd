"""Cycles and bytes against cases worked out by hand, from the rules in docs/reference/spu.md."""

import pytest

from shiftbnn import NetworkBuilder, simulate

PIPELINE_CYCLES = 8


def rows_of(net, platform="shift-bnn", **options):
    return {(row.name, row.stage): row for row in simulate(net.build(), platform, **options).layers}


def busy_cycles(row):
    return row.compute_cycles - row.tiles * PIPELINE_CYCLES


@pytest.mark.parametrize("tile_size", [2, 4])
@pytest.mark.parametrize(("pool", "kernel", "side"), [("max_pool", 2, 8), ("avg_pool", 4, 4)])
def test_pooling_takes_one_element_for_each_pe_and_cycle(pool, kernel, side, tile_size):
    net = NetworkBuilder("pooled")
    net.fc(getattr(net, pool)(net.input(8, 16, 16), kernel, name="pool"), 2)
    row = rows_of(net, settings={"tile.size": tile_size})["pool", "FW"]
    assert busy_cycles(row) == 8 * side**2 * kernel**2 / tile_size**2
