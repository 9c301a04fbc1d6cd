import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

from shiftbnn import InputError, configure, simulate
from shiftbnn.components.setting import setting, settings_of
from shiftbnn.platforms.config.config import Config

SETTINGS = settings_of(Config)


@pytest.mark.parametrize(
    ("key", "given", "value"),
    [
        ("spu.count", " 8 ", 8),
        ("SPU.Count", "8.0", 8),
        ("spu.count", "2^3", 8),
        ("spu.count", np.int64(8), 8),
        ("seed", str(2**64 - 1), 2**64 - 1),
        ("clock.mhz", "1.25e2", 125.0),
        ("epsilon.fused_reads", "TRUE", True),
        ("epsilon.fused_reads", "off", False),
        ("mapping", " MN", "mn"),
        ("dram.mapping", "Bank-Row-Column", "bank-row-column"),
        ("train.rate", "2^-6", 2**-6),
        ("train.rate", " Auto", None),
    ],
)
def test_values_and_their_text(key, given, value):
    found = configure(settings={key: given}).settings()[key.lower()]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("key", "given", "message"),
    [
        ("spu.count", "8.5", "spu.count is 8.5; it must be a whole number from 1 to 4096"),
        ("spu.count", "", "spu.count is ''; it must be a whole number"),
        ("spu.count", True, "spu.count is true"),
        ("spu.count", "auto", "spu.count is 'auto'"),
        ("spu.count", "4097", "from 1 to 4096"),
        ("bits", "12", "bits is 12; it must be one of 8, 16, 32"),
        ("mapping", "rcc", "unknown mapping 'rcc'; did you mean 'rc'"),
        ("clock.mhz", "inf", "clock.mhz is inf; it must be a number"),
        ("clock.mhz", "2^9999", "it must be a number"),
        ("dram.activate_pj", "9" * 400, "9…; it must be a number"),
        ("dram.activate_pj", "1e308", "dram.activate_pj is 1e308; it must be a number from 0 to 1e+18"),
        ("dram.row_bytes", "1000", "it must be a power of two from 64 to 2^20"),
        ("dram.interleave_bytes", "2^33", "it must be at most dram.channel_bytes"),
        ("seed", 2**64, "from 0 to 18446744073709551615"),
        ("mapping", "\udc80", "choose from rc, mn"),
        ("epsilon.fused_reads", "maybe", "true or false"),
        ("spu.cuont", "8", "did you mean 'spu.count'"),
    ],
)
def test_refusals_say_what_would_be_right(key, given, message):
    with pytest.raises(InputError, match=re.escape(message)):
        configure(settings={key: given})


def test_a_sections_keys_change_together():
    assert configure(settings={"dram.cl": 5, "dram.cwl": 5}).dram.cl == 5


def test_a_configuration_can_be_rebuilt_from_its_settings():
    config = configure("mn-acc", {"spu.count": 3, "energy.mac_pj": 1.5})
    assert configure(settings=config.settings()).settings() == config.settings()


def test_every_setting_has_a_source():
    assert [key for key, each in SETTINGS.items() if not each.metadata["source"]] == []


def test_a_number_cannot_be_declared_without_a_range():
    @dataclass
    class Cache:
        ways: int = setting(4, "", "assumption")

    with pytest.raises(TypeError, match=r"Cache\.ways is a number, so it needs a range"):
        settings_of(Cache)


@pytest.mark.parametrize("key", [key for key, each in SETTINGS.items() if each.kind in (int, float)])
def test_every_number_has_limits_that_it_states(key):
    for given in ("1e308", "-1e308", "nan", "1e-300"):
        with pytest.raises(InputError, match=f"{key} is {given}; it must be"):
            configure(settings={key: given})


def test_the_highest_and_lowest_costs_give_finite_results():
    costs = {key: each for key, each in SETTINGS.items() if re.search(r"_pj|_watts", key)}
    highest = {key: each.metadata["within"][1] for key, each in costs.items()}
    lowest = dict.fromkeys(costs, 0) | {"energy.mac_pj": 1e-30}
    for settings in (highest | {"clock.mhz": 1}, lowest):
        result = simulate("b-lenet", samples=1, settings=settings)
        assert 0 < result.energy_delay_joule_seconds < math.inf
        assert 0 < result.gops_per_watt < math.inf


def test_replace_works_on_a_configuration_and_checks_its_dram():
    config = configure()
    changed = replace(config, spu_count=8, dram=replace(config.dram, refresh_pj=np.float64(5)))
    assert changed == configure(settings={"spu.count": 8, "dram.refresh_pj": 5})
    with pytest.raises(InputError, match=r"dram\.channels is 0; it must be a whole number from 1 to 16"):
        replace(config.dram, channels=0)
