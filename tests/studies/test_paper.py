"""The large networks take minutes, so B-LeNet's real runs stand in for theirs."""

import json
import re
import runpy
from dataclasses import replace
from functools import cache
from statistics import fmean

import pytest

from shiftbnn import configure, simulate
from shiftbnn.cli.main import main
from shiftbnn.studies.paper import fit, plots, runs
from shiftbnn.studies.paper.claims import CLAIMS, claims_named
from shiftbnn.studies.paper.runs import Case, run_case
from shiftbnn.studies.paper.score import Score, Scorecard
from shiftbnn.studies.parallel import Failure
from support.docs import shell_commands
from support.needs import ROOT, reference_material

BY_ID = {claim.id: claim for claim in CLAIMS}


@pytest.fixture(scope="module")
def small_runs():
    real = cache(run_case)

    def stand_in(case):
        network = case.network if case.network == "b-mlp" else "b-lenet"
        return real(Case(network, case.platform, min(case.samples, 32)))._replace(case=case)

    return {case: stand_in(case) for case in plots.cases()}


@pytest.fixture
def asked(small_runs, monkeypatch):
    """The cases that a command asks for, in order."""
    cases = []

    def look_up(function, tasks, jobs):
        cases.extend(tasks)
        yield from enumerate(small_runs[case] for case in tasks)

    monkeypatch.setattr(runs, "run_on_cores", look_up)
    return cases


def test_the_claims_are_those_of_the_reference_list():
    expected = {}
    for line in reference_material("paper/claims.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("| `"):
            ids, _, figures = (cell.strip() for cell in line.split("|")[1:4])
            ids, figures = re.findall(r"`(.+?)`", ids), re.findall(r"[\d.]+", figures)
            if len(figures) == 2 * len(ids):
                ids = [name for plain in ids for name in (plain, f"{plain}-max")]
            expected |= dict(zip(ids, map(float, figures), strict=True))
    assert {claim.id: claim.paper for claim in CLAIMS} == expected


def test_figures_follow_from_plain_runs(small_runs):
    def model(name):
        return replace(BY_ID[name], networks=("b-mlp",)).model(small_runs)

    dnn = simulate("b-mlp", "dnn")
    mn, rc, shift = (
        {s: simulate("b-mlp", p, s) for s in (8, 16, 32)} for p in ("mn-acc", "rc-acc", "shift-bnn")
    )
    speedups = [rc[s].cycles / shift[s].cycles for s in rc]
    savings = [100 - 100 * shift[s].energy_joules.total / mn[s].energy_joules.total for s in rc]
    gains = [rc[s].energy_delay_joule_seconds / shift[s].energy_delay_joule_seconds for s in rc]
    first_layer = [row for row in rc[8].layers if row.name == "fc1"]
    expected = {
        "traffic-8": mn[8].dram_bytes.total / dnn.dram_bytes.total,
        "traffic-vgg-gb": mn[16].dram_bytes.total / 1e9,
        "share-epsilon": fmean(100 * run.dram_bytes.epsilon / run.dram_bytes.total for run in mn.values()),
        "energy-32": mn[32].energy_joules.total / dnn.energy_joules.total,
        "latency-32": mn[32].cycles / dnn.cycles,
        # fc1 has no BW, so its 785 × 200 ε a sample are written once and read once, at 128 B a cycle.
        "epsilon-time": 2 * 8 * 785 * 200 * 2 / 128 / sum(row.compute_cycles for row in first_layer),
        "accesses-deep": rc[16].dram_bytes.total / shift[16].dram_bytes.total,
        "footprint": 100 - 100 * shift[16].footprint_bytes.total / rc[16].footprint_bytes.total,
        "speedup": fmean(speedups),
        "speedup-max": max(speedups),
        "saving-mn": fmean(savings),
        "saving-mn-max": max(savings),
        "efficiency-rc": fmean(gains),
    }
    assert {name: model(name) for name in expected} == pytest.approx(expected)


def test_neither_the_papers_figures_nor_the_fit_move_a_default_result(small_runs):
    usual = Scorecard.of(CLAIMS, small_runs)
    other = Scorecard.of(
        [replace(c, paper=c.paper * 99) for c in CLAIMS], small_runs, fit.Profile(9, 9, 9, 9)
    )
    assert [score.model for score in other.default] == [score.model for score in usual.default]
    assert [score.model for score in other.paper_fit] != [score.model for score in usual.paper_fit]
    assert all(re.search(r"\d", score.cause) for score in other.default)
    assert not any(score.meets_target for score in other.default)


def test_no_speedup_at_all_does_not_pass_for_a_small_one():
    assert not Score(BY_ID["speedup-deep"], 1.01, {}, None).agrees
    assert Score(BY_ID["speedup-deep"], 1.16, {}, None).agrees


def test_repricing_gives_what_simulating_with_those_costs_would():
    profile, defaults = fit.Profile(100, 3, 1, 5), configure().settings()
    factors = {"static_watts": 3, "channel_watts": 3, "grng_pj": 5, "swap_pj": 5, "function_unit_pj": 5}
    settings = {f"energy.{key}": defaults[f"energy.{key}"] * factor for key, factor in factors.items()}
    settings |= {key: defaults[key] + 100 for key in defaults if key.endswith("_pj_per_bit")}
    case = Case("b-mlp", "mn-acc", 16)
    repriced = profile.repriced({case: run_case(case)})[case]
    # The DRAM pays for whole bursts, and the profile for the bytes that were asked for.
    assert vars(repriced.energy) == pytest.approx(vars(run_case(case, settings).energy), rel=0.02)


def test_the_fit_recovers_savings_made_by_known_costs(small_runs, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    fit_profile = runpy.run_path(ROOT / "benchmarks" / "paper.py")["fit_profile"]
    needed = {case: small_runs[case] for claim in claims_named(fit.FITTED_ON) for case in claim.cases()}
    truth = fit.Profile(200, 1, 1, 8).repriced(needed)
    claims = [replace(claim, paper=claim.model(truth)) for claim in claims_named(fit.FITTED_ON)]
    found = fit_profile(claims, needed).repriced(needed)
    assert [claim.model(found) for claim in claims] == pytest.approx([c.paper for c in claims], rel=0.03)
    assert [claim.model(needed) for claim in claims] != pytest.approx([c.paper for c in claims], rel=0.2)


def test_json_has_every_claim_and_a_cause_for_each_miss(asked, capsys):
    assert main(["paper", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["format"], [claim["id"] for claim in report["claims"]]) == (1, list(BY_ID))
    for claim in report["claims"]:
        no_gain = 1 if claim["id"].startswith("speedup") else 0
        assert claim["error"] == pytest.approx((claim["model"] - no_gain) / (claim["paper"] - no_gain) - 1)
        assert claim["fitted"] is False
        assert bool(claim["cause"]) == (abs(claim["error"]) > 0.15 or claim["meets_target"] is False)
        assert (claim["gops_per_watt_ratio"] is not None) == claim["id"].startswith("efficiency")
    assert len(report["paper_fit"]["constants"]) <= 4
    assert {claim["id"] for claim in report["paper_fit"]["claims"] if claim["fitted"]} == set(fit.FITTED_ON)
    assert len(asked) == len(set(asked))
    assert (asked[0].network, asked[0].samples, asked[-1].network) == ("b-vgg", 32, "b-mlp")


def test_the_view_fits_80_columns_and_every_figure_is_drawn(asked, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("shiftbnn.cli.progress.LOG_INTERVAL_SECONDS", 0)
    assert main(["paper", "--plots", str(tmp_path / "new")]) == 0
    out, err = capsys.readouterr()
    assert all(re.search(rf"^{name} .*%$", out, re.MULTILINE) for name in BY_ID)
    assert max(map(len, out.splitlines())) <= 80
    assert all(
        words in out for words in ("paper-fit", "not physical", "ImageNet", "P100", "results/accuracy.md")
    )
    assert f"{len(asked)}/{len(asked)} runs" in err
    figures = {"traffic", "breakdown", "energy", "speedup", "efficiency", "accesses_and_footprint", "scaling"}
    assert {path.name for path in (tmp_path / "new").iterdir()} == {f"{name}.png" for name in figures}
    assert all(path.stat().st_size > 20_000 for path in (tmp_path / "new").iterdir())


def test_the_pages_commands_run(asked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plots, "draw_all", lambda runs, folder: [])  # the test above draws them
    commands = shell_commands("docs/results/paper.md")
    assert {main(words[1:]) for words in commands if words[0] == "shiftbnn"} == {0}


def test_real_workers_give_the_figure_in_the_docs(capsys):
    assert main(["paper", "--claims", "Saving-MLP", "--jobs", "1", "--json"]) == 0
    (claim,) = json.loads(capsys.readouterr().out)["claims"]
    page = (ROOT / "docs/results/paper.md").read_text(encoding="utf-8")
    documented = float(re.search(r"^\| `saving-mlp` \|.*?\| ([\d.]+)%", page, re.MULTILINE)[1])
    assert claim["model"] == pytest.approx(documented, abs=1), "run python benchmarks/paper.py --write"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--claims", "speedups"], "did you mean 'speedup'"),
        (["--jobs", "0"], "--jobs is 0"),
        (["--plots", __file__], "takes a folder"),
    ],
)
def test_mistakes_are_refused_before_any_run(arguments, message, asked, capsys):
    assert main(["paper", *arguments]) == 2
    assert message in capsys.readouterr().err and not asked


def test_a_failed_run_is_named(asked, small_runs, monkeypatch, capsys):
    monkeypatch.setitem(small_runs, Case("b-mlp", "rc-acc", 8), Failure("its worker died"))
    assert main(["paper", "--claims", "epsilon-time"]) == 2
    assert "b-mlp on rc-acc, S=8, failed: its worker died" in capsys.readouterr().err
