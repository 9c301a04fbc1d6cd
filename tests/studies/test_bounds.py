import json
import random
from functools import cache

import pytest

from shiftbnn import configure, simulate
from shiftbnn.cli.main import main
from shiftbnn.platforms.costs.ranges import RANGES
from shiftbnn.studies.bounds import energy_bounds, ratio_range, worst_factors

DEFAULTS = configure().settings()


@cache
def run(platform):
    return simulate("b-lenet", platform)


def simulated_ratio(subject, reference, factors):
    settings = {cost: DEFAULTS[cost] * factor for cost, factor in factors.items()}
    mine, theirs = (simulate("b-lenet", name, settings=settings) for name in (subject, reference))
    return mine.energy_joules.total / theirs.energy_joules.total


def test_every_unit_cost_has_a_range_around_its_value():
    assert set(RANGES) == {key for key in DEFAULTS if "_pj" in key or "_watts" in key}
    assert all(0 < each.low <= 1 < each.high and each.source for each in RANGES.values())


@pytest.mark.parametrize("subject", ["mnswap-acc", "rc-acc-plus"])
def test_simulating_with_the_worst_costs_reaches_the_bounds(subject):
    joules = run(subject).joules_by_cost, run("shift-bnn").joules_by_cost
    factors = worst_factors(*joules, upward=False), {}, worst_factors(*joules, upward=True)
    assert ratio_range(*joules) == pytest.approx([simulated_ratio(subject, "shift-bnn", f) for f in factors])


def test_no_corner_of_the_ranges_lies_outside_the_bounds():
    mine, theirs, rng = run("mn-acc").joules_by_cost, run("shift-bnn").joules_by_cost, random.Random(0)
    low, _, high = ratio_range(mine, theirs)
    for _ in range(2000):
        factors = {cost: rng.choice(each[:2]) for cost, each in RANGES.items()}
        totals = [sum(joules[cost] * factors[cost] for cost in RANGES) for joules in (mine, theirs)]
        assert low - 1e-12 <= totals[0] / totals[1] <= high + 1e-12


def test_a_case_worked_out_by_hand():
    # MACs may cost 0.75 to 1.5 times as much, and static power 0.5 to 2 times.
    mine, theirs = ({"energy.mac_pj": macs, "energy.static_watts": 1} for macs in (3, 1))
    assert ratio_range(mine, theirs) == pytest.approx((4.25 / 2.75, 2, 5 / 2))


def test_sampling_decides_between_mn_and_rc_and_nothing_saves_the_stored_design():
    stored, mn, itself = energy_bounds([run("mn-acc"), run("mnshift-acc"), run("shift-bnn")])
    assert (stored.can_swap_with, mn.can_swap_with) == ((), ("shift-bnn",))
    assert mn.matters_most in ("energy.function_unit_pj", "energy.wpb_word_pj")
    assert (itself.energy_ratio, itself.matters_most) == ((1, 1, 1), None)


def test_the_command_prices_the_runs_that_it_has(capsys, monkeypatch):
    platforms = []

    def counting(network, config, **options):
        platforms.append(config.name)
        return run(config.name)

    monkeypatch.setattr("shiftbnn.studies.simulate.simulate", counting)
    monkeypatch.setattr("shiftbnn.studies.cores.usable_cores", lambda: 1)
    assert main(["compare", "b-lenet", "--bounds", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [each["platform"] for each in report["bounds"]] == platforms
    for each, bound in zip(report["runs"], report["bounds"], strict=True):
        ratio = each["energy_joules"]["total"] / report["runs"][-1]["energy_joules"]["total"]
        assert bound["energy_ratio"]["nominal"] == pytest.approx(ratio)
    assert main(["compare", "b-lenet", "--bounds"]) == 0
    shown = capsys.readouterr().out
    assert "can flip between" in shown and max(map(len, shown.splitlines())) <= 80


@pytest.mark.parametrize("style", [[], ["--json"]])
def test_a_reference_that_takes_no_energy_has_no_ratio(capsys, style):
    free = [word for cost in RANGES for word in ("--set", f"{cost}=0")]
    assert main(["compare", "b-mlp", "--platforms", "rc-acc,shift-bnn", "--bounds", *free, *style]) == 0
    assert ('"low": null' if style else "cannot flip") in capsys.readouterr().out


def test_compare_warns_of_a_file_with_other_unit_costs(capsys, tmp_path):
    (tmp_path / "old.toml").write_text("[energy]\nnb_word_pj = 99.2\n")
    assert main(["compare", "b-mlp", "--platforms", f"{tmp_path / 'old.toml'},shift-bnn"]) == 0
    assert "energy.nb_word_pj" in capsys.readouterr().err
