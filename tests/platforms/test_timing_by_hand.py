"""Cycles and bytes against cases worked out by hand, from the rules in docs/reference/spu.md."""

import pytest

from shiftbnn import NetworkBuilder, simulate

PIPELINE_CYCLES = 13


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


@pytest.mark.parametrize(
    ("pool", "looks", "second_pass"), [("max_pool", 2, PIPELINE_CYCLES + 2), ("avg_pool", 1, 0)]
)
def test_max_poolings_bw_first_finds_each_largest_input_again(pool, looks, second_pass):
    net = NetworkBuilder("pooled")
    net.fc(getattr(net, pool)(net.conv(net.input(1, 16, 16), 8, 1), 2, name="pool"), 2)
    row = rows_of(net, settings={"schedule.fusion": False})["pool", "BW"]
    assert busy_cycles(row) == looks * 8 * 16 * 16 / 16 + second_pass


@pytest.mark.parametrize(("platform", "lanes_in_an_spu"), [("shift-bnn", 1), ("bm-acc", 4)])
def test_lanes_that_share_an_spu_take_turns_at_pooling_and_the_loss(platform, lanes_in_an_spu):
    net = NetworkBuilder("pooled")
    net.fc(net.max_pool(net.input(8, 16, 16), 2, name="pool"), 10)
    rows = rows_of(net, platform, samples=4, batch=4)
    assert busy_cycles(rows["pool", "FW"]) == lanes_in_an_spu * 8 * 16 * 16 / 16
    assert busy_cycles(rows["loss", "FW"]) == lanes_in_an_spu * 3 * 10  # three trips over the classes
