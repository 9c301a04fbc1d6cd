"""The forward pass alone."""

import csv
import json

import pytest

from shiftbnn import simulate
from shiftbnn.cli.main import main


def json_of(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_it_has_only_fw_and_stores_no_epsilon(capsys):
    runs = json_of(capsys, "compare", "b-lenet", "--inference", "--platforms", "rc-acc,shift-bnn")["runs"]
    for run in runs:
        assert {layer["stage"] for layer in run["layers"]} == {"FW"}
        assert run["dram_bytes"]["epsilon"] == run["footprint_bytes"]["epsilon"] == 0
        assert run["config"]["inference"] is True
    assert runs[0]["cycles"] == runs[1]["cycles"]


def test_it_gives_a_training_steps_loss_and_changes_no_weight():
    forward, other, training = (
        simulate("b-lenet", platform, 2, functional=True, inference=inference)
        for platform, inference in (("rc-acc", True), ("mn-acc", True), ("rc-acc", False))
    )
    assert forward.loss == training.loss
    assert forward.digest == other.digest != training.digest
    assert forward.layers == simulate("b-lenet", "rc-acc", 2, inference=True).layers


def test_run_says_what_it_ran(capsys):
    assert main(["run", "b-mlp", "--inference"]) == 0
    assert "one forward pass" in capsys.readouterr().out


def test_a_sweep_of_forward_passes_is_another_sweep(tmp_path, capsys):
    out = tmp_path / "sweep.csv"
    words = ["sweep", "b-mlp", "--vary", "samples=2", "--out", str(out), "--jobs", "1"]
    assert main([*words, "--inference"]) == 0
    (row,) = csv.DictReader(out.read_text(encoding="utf-8-sig").splitlines())
    assert row["inference"] == "true"
    assert float(row["cycles"]) == pytest.approx(simulate("b-mlp", samples=2, inference=True).cycles)
    assert main(words) == 2
    assert "another sweep" in capsys.readouterr().err
