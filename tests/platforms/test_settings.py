import os
import re

import numpy as np
import pytest

from shiftbnn import InputError, configure
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.settings import settings_of
from support.needs import ROOT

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


def allowed(setting):
    """The DDR3 checks its own ranges, and states them when it refuses a value."""
    if not setting.key.startswith("dram."):
        return setting.allowed
    with pytest.raises(InputError) as caught:
        configure(settings={setting.key: "-1"})
    return str(caught.value).partition("it must be ")[2]


def test_the_docs_list_every_setting():
    """SHIFTBNN_WRITE_DOCS=1 rewrites the table."""
    lines = ["| Key | Default | Unit | Values | Source |", "|---|---|---|---|---|"]
    for key, each in SETTINGS.items():
        value = each.value_in(configure())
        default = "auto" if value is None else f"{value:.10g}" if type(value) is float else str(value).lower()
        cells = (f"`{key}`", default, each.metadata["unit"], allowed(each), each.metadata["source"])
        lines.append(f"| {' | '.join(cells)} |")
    page = ROOT / "docs/guide/platforms.md"
    text = page.read_text(encoding="utf-8")
    current = re.sub(
        r"^\| Key \| Default \| Unit.*\n(\|.*\n)*", lambda _: "\n".join(lines) + "\n", text, flags=re.M
    )
    if os.environ.get("SHIFTBNN_WRITE_DOCS"):
        page.write_text(text := current, encoding="utf-8")
    assert lines[0] in text
    assert text == current, "run this test with SHIFTBNN_WRITE_DOCS=1 to bring the table up to date"
