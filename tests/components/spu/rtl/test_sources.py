"""The RTL's lint and proof, and the layouts that keep its banks free of conflicts."""

import subprocess
from itertools import product

import pytest

from shiftbnn import configure
from shiftbnn.components.spu.rtl import build
from shiftbnn.components.spu.rtl.design import Design
from shiftbnn.components.spu.rtl.layouts import MapLayout, WeightLayout
from support import rtl
from support.needs import package


@pytest.mark.parametrize("platform", rtl.PLATFORMS)
def test_verilator_finds_nothing_to_warn_of(platform):
    package("verilator", "rtl")
    command = [*build.verilator_command(Design.of(configure(platform).hardware())), "--lint-only"]
    done = subprocess.run(command, env=build.verilator_environment(), capture_output=True, text=True)
    assert "-Wall" in command and (done.returncode, done.stderr) == (0, "")


def test_a_backward_shift_undoes_a_forward_one_from_every_state():
    package("pyosys", "synthesis")
    assert rtl.reversal_is_proved()


def test_the_proof_fails_on_a_wrong_tap(tmp_path):
    package("pyosys", "synthesis")
    assert not rtl.reversal_is_proved(rtl.edited_hdl(tmp_path, rtl.WRONG_TAP))


def addresses(layout):
    """By index in the dense block."""
    return {
        first + word * stride: base + word * step
        for first, stride, count, base, step in layout.runs.tolist()
        for word in range(count)
    }


@pytest.mark.parametrize(("row_spacing", "column_spacing"), [(1, 1), (2, 2), (3, 4), (4, 1)])
@pytest.mark.parametrize("channels", [1, 6])
def test_every_patch_of_a_map_lies_in_sixteen_banks(channels, row_spacing, column_spacing):
    layout = MapLayout(15, 14, channels, row_spacing, column_spacing)
    places = addresses(layout)
    assert len(set(places.values())) == layout.size and max(places.values()) < layout.words
    for top, left in product(range(15 - 3 * row_spacing), range(14 - 3 * column_spacing)):
        pixels = [
            (top + i * row_spacing) * 14 + left + j * column_spacing for i, j in product(range(4), repeat=2)
        ]
        assert len({places[pixel * channels] % 16 for pixel in pixels}) == 16


@pytest.mark.parametrize("area", [1, 4, 9])
@pytest.mark.parametrize(("rows", "inputs"), [(4, 4), (16, 1), (1, 16)])
def test_the_weights_of_one_cycle_lie_in_sixteen_banks(area, rows, inputs):
    layout = WeightLayout(17, 18, area, bias=True, grid=rows == inputs)
    places = addresses(layout)
    assert len(set(places.values())) == layout.size and max(places.values()) < layout.words
    weights = [(1 + m) * (18 * area + 1) + (2 + n) * area for m, n in product(range(rows), range(inputs))]
    assert len({places[weight] % 16 for weight in weights}) == 16
