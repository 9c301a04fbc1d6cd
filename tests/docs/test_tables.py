"""The tables that follow from the code. SHIFTBNN_WRITE_DOCS=1 rewrites them."""

import math
import re
from collections import defaultdict

from shiftbnn import configure
from shiftbnn.components.setting import settings_of
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.numerics import RECIPES
from support.docs import check_table


def default_of(setting):
    value = setting.value_in(configure())
    return "auto" if value is None else f"{value:.10g}" if type(value) is float else str(value).lower()


def test_the_table_of_settings_is_current():
    """Settings of one section that take the same values share a row."""
    rows = defaultdict(list)
    for key, each in settings_of(Config).items():
        values = re.sub(r"^(a (whole )?number from|one of) |, or auto$", "", each.allowed)
        values = f"{values.replace(' from', ',')} {each.metadata['unit']}".strip()
        rows[key.partition(".")[0], values].append(f"`{key}={default_of(each)}`")
    cells = [(" ".join(keys), values) for (_, values), keys in rows.items()]
    check_table("docs/reference/settings.md", "settings", ["Key and default", "Values"], cells)


def test_the_table_of_recipes_is_current():
    def power(value):
        return f"2^{math.log2(value):g}"

    headers = ["Recipe", "Bits", "Fraction bits of μ, σ, activations, errors", "Rate", "KL weight", "Gain"]
    rows = [
        (
            *family_and_bits,
            ", ".join(map(str, list(vars(each).values())[:4])),
            power(each.rate),
            power(each.kl_weight),
            each.initial_gain,
            power(each.initial_sigma),
            power(each.sigma_floor),
            each.dither,
        )
        for family_and_bits, each in RECIPES.items()
    ]
    assert {each.schedule for each in RECIPES.values()} == {"linear"}, "the page says that all are"
    check_table("docs/guide/training.md", "recipes", [*headers, "Initial σ", "σ floor", "Dither"], rows)
