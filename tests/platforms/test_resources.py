import json
import re

import pytest

from shiftbnn import configure
from shiftbnn.cli.main import main
from shiftbnn.platforms.catalog import BUILT_IN
from shiftbnn.platforms.costs.resources import resources

TABLE_2 = {
    "PE tiles": (966, 469, 16, 0, 0.076),
    "shift arrays": (222, 464, 0, 0, 0.016),
    "function units": (785, 399, 32, 0, 0.008),
    "GRNGs": (2277, 4224, 0, 0, 0.005),
    "NBin and NBout": (0, 0, 0, 48, 0.112),
}


def of(platform="shift-bnn", **settings):
    return resources(
        configure(platform, {key.replace("_", ".", 1): value for key, value in settings.items()})
    )


def cited(needs):
    return {each.name for each in needs.components if each.source == "Table 2"}


def test_one_spu_of_shift_bnn_is_table_2():
    for name, figures in TABLE_2.items():
        assert of(spu_count=1)[name] == pytest.approx(figures)
    assert cited(of()) == set(TABLE_2)


def test_only_what_the_paper_lists_is_credited_to_it():
    assert cited(of(tile_size=5)) == cited(of(clock_mhz=250)) == set()
    assert cited(of("rc-acc")) == {"shift arrays", "function units", "NBin and NBout"}


@pytest.mark.parametrize("platform", BUILT_IN)
def test_every_built_in_platform_fits_with_block_ram_the_scarcest(platform):
    needs = of(platform)
    assert needs.fits
    assert needs.utilisation == (16 * 48 + 512) / 1470


def test_the_last_block_ram_fits_and_one_more_byte_does_not():
    assert of(wpb_kib=702 * 4).fits
    assert of(wpb_kib=702 * 4 + 0.001).exceeded == ("bram",)


def test_a_large_tile_runs_out_of_logic_and_not_of_block_ram():
    assert of(tile_size=8).total.dsp == 3072
    assert of(tile_size=16).exceeded == ("lut", "ff", "dsp")


def test_the_clock_changes_power_and_nothing_else():
    slow, fast = of(), of(clock_mhz=400)
    assert fast.total[:4] == slow.total[:4]
    assert fast["PE tiles"].watts == pytest.approx(2 * slow["PE tiles"].watts)
    assert fast["leakage and clocks"] == slow["leakage and clocks"]


def test_width_scales_the_datapath_but_not_the_lfsrs():
    assert [of(bits=bits)["PE tiles"].dsp for bits in (8, 16, 32)] == [256, 256, 1024]
    assert of(bits=8)["GRNGs"] == of(bits=32)["GRNGs"]


def test_a_design_has_only_the_parts_that_its_mapping_and_policy_need():
    assert of("mnshift-acc")["adder trees"].lut == 2 * of("mn-acc")["adder trees"].lut > 0
    assert not any(of("mn-acc")["shift arrays"])
    assert not any(of()["adder trees"])
    assert not any(of("dnn")["GRNGs"])


def test_a_baseline_has_shift_registers_for_grngs_and_reversal_pays_for_saved_states():
    baseline, reversing = of("rc-acc", spu_count=1), of(spu_count=1)
    assert baseline["GRNGs"].ff < 16 * 256 / 10 and not any(baseline["saved LFSR states"])
    assert reversing["saved LFSR states"].lut > reversing["GRNGs"].lut > baseline["GRNGs"].lut


def test_our_rtl_is_credited_only_at_its_own_size():
    def sources(needs):
        return {each.name: each.source for each in needs.components}

    assert sources(of("mn-acc"))["adder trees"] == sources(of())["saved LFSR states"] == "our RTL"
    assert sources(of("mn-acc", bits=8))["adder trees"] == "our RTL, scaled"


def test_show_names_what_is_exceeded(capsys):
    assert main(["show", "shift-bnn", "--set", "spu.count=32"]) == 0
    assert re.search(r"Does not fit the VC709: it needs .*2,048 BRAM of 1,470\.", capsys.readouterr().out)
    assert main(["show", "shift-bnn", "--set", "spu.count=32", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)["resources"]
    assert (shown["fits"], shown["exceeded"]) == (False, ["lut", "bram"])
    assert shown["total"]["lut"] == sum(each["lut"] for each in shown["components"])
