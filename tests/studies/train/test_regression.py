"""Real targets: from a table to a checkpoint, and on to means and deviations."""

import csv
import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from shiftbnn import InputError, NetworkBuilder, export, predict, simulate, train
from shiftbnn.cli.main import main
from shiftbnn.studies.export.arrays import with_weights
from shiftbnn.studies.predict.estimates import Estimates, likeliest_noise
from shiftbnn.studies.train.checkpoint import read_checkpoint
from shiftbnn.studies.train.state import TargetScale
from shiftbnn.workloads.formats.toml import network_to_toml

SAMPLE = Path(__file__).parent / "samples" / "format2.ckpt"
NOISE = 20
OPTIONS = {"task": "regression", "data": "set", "samples": 4, "batch": 4, "eval_every": 0}


def network(outputs=1):
    net = NetworkBuilder("line")
    net.fc(net.relu(net.fc(net.input(2), 16)), outputs)
    return net.build()


def write_table(path, count, seed, reach=1):
    """Columns in very different units, and a price whose noise is known."""
    random = np.random.default_rng(seed)
    a, b = random.uniform(-reach, reach, (2, count))
    price = 5000 + 300 * np.abs(a) - 200 * b + random.normal(0, NOISE, count)
    columns = np.c_[2000 + 900 * a, b / 1000, price]
    np.savetxt(path, columns, delimiter=",", header="area,rate,price", comments="")
    return columns


@pytest.fixture(autouse=True)
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("set").mkdir()
    write_table("set/test.csv", 200, 1)
    return write_table("set/train.csv", 400, 0)


def test_it_learns_the_function_and_its_noise_and_predict_agrees():
    result = train(network(), steps=1500, checkpoint="a.ckpt", **OPTIONS)
    assert result.warnings == ()
    assert result.test_rmse == pytest.approx(NOISE, rel=0.2)
    assert result.noise[0] == pytest.approx(NOISE, rel=0.2)
    assert result.train_rmse == pytest.approx(NOISE, rel=0.3)
    assert result.test_nll == pytest.approx(math.log(NOISE * math.sqrt(2 * math.pi * math.e)), abs=0.2)
    assert 0.9 < result.test_coverage < 0.99 and result.test_accuracy is None
    assert all(getattr(result, name) == value for name, value in result.to_json().items())

    write_table("far.csv", 50, 2, reach=6)
    report = predict("a.ckpt", ood="far.csv").to_json()
    assert (report["rmse"], report["nll"]) == (result.test_rmse, result.test_nll)
    assert report["ood"]["auroc"]["epistemic_deviation"] > 0.8
    first = report["predictions"][0]
    assert first["aleatoric_deviation"] == result.noise[0] > first["epistemic_deviation"] > 0

    Path("new.csv").write_text("price;rate;area\n;0;2450\n")
    new = predict("a.ckpt", "new.csv").to_json()
    assert (new["rmse"], new["predictions"][0]["mean"]) == (None, pytest.approx(5150, abs=NOISE))


def test_the_scores_are_those_of_a_mixture_of_gaussians():
    scale, outputs = TargetScale((100.0,), (10.0,)), np.float32([[[0, -1], [0, 1]], [[0, 2], [0, 2]]])
    reports = [(outputs, np.array([[104.0], [130.0]]))]
    estimates = Estimates.of(reports, scale, [3.0])
    assert estimates.mean.tolist() == [[100], [120]]
    assert estimates.epistemic_deviation.tolist() == [[10], [0]]
    assert (estimates.rmse, estimates.coverage) == (pytest.approx(math.sqrt(58)), 0.5)
    densities = [norm.pdf(104, [90, 110], 3).mean(), norm.pdf(130, 120, 3)]
    assert estimates.nll == pytest.approx(-np.log(densities).mean())
    assert likeliest_noise(reports, scale) == pytest.approx([math.sqrt((196 + 36 + 100 + 100) / 4)])


def test_only_the_rows_that_train_decide_the_scaling(rows):
    result = train(network(), steps=1, validation=100, checkpoint="a.ckpt", **OPTIONS)
    trained_on = rows[~np.isin(rows[:, 2], result.evaluation.targets)]
    plan = read_checkpoint("a.ckpt").plan
    assert len(trained_on) == 300
    assert [*plan.reading.scaling.mean, *plan.target_scale.mean] == pytest.approx(trained_on.mean(axis=0))
    assert plan.target_scale.deviation[0] == pytest.approx(trained_on[:, 2].std())


def test_a_resumed_run_equals_an_unbroken_one():
    options = {"settings": {"train.schedule_steps": 60}, "validation": 50, "log_every": 20, **OPTIONS}
    whole = train(network(), steps=60, log="whole.csv", **options)
    train(network(), steps=20, checkpoint="a.ckpt", log="parts.csv", **options)
    with pytest.raises(InputError, match="another target"):
        train(checkpoint="a.ckpt", resume=True, target="area")
    with pytest.raises(InputError, match="its task is not classification"):
        train(checkpoint="a.ckpt", resume=True, task="classification")
    parts = train(
        network(), steps=60, checkpoint="a.ckpt", resume=True, log="parts.csv", target="3", **options
    )
    assert (parts.digest, parts.validation_nll) == (whole.digest, whole.validation_nll)
    logs = [Path(name).read_text().splitlines() for name in ("whole.csv", "parts.csv")]
    assert logs[0][-1] == logs[1][-1]
    assert logs[0][0].startswith("step,epoch,rate,loss,rmse,eval_loss,eval_rmse,")


def test_a_one_output_network_is_no_classifier():
    with pytest.raises(InputError, match=r"one output.*task=regression"):
        train(network(), data="set")
    with pytest.raises(InputError, match="an example has 1 target, but the network has 2 outputs"):
        train(network(2), **OPTIONS)


def test_several_targets_on_the_command_line(capsys):
    net = NetworkBuilder("two")
    net.fc(net.input(1), 2)
    Path("two.toml").write_text(network_to_toml(net.build(loss="gaussian")))
    command = "train two.toml --data set --target area,price --steps 40 --checkpoint a.ckpt --threads 1"
    assert main(command.split()) == 0
    printed = capsys.readouterr()
    assert "Targets: 2, in column area, price" in printed.err and "RMSE" in printed.out
    assert main(["predict", "a.ckpt", "--out", "out.csv"]) == 0
    assert "Aleatoric" in capsys.readouterr().out
    assert main(["predict", "a.ckpt", "--json"]) == 0
    means = json.loads(capsys.readouterr().out)["predictions"][0]["mean"]
    listed = list(csv.DictReader(Path("out.csv").read_text().splitlines()))[:2]
    assert [(row["target_name"], float(row["mean"])) for row in listed] == [
        (name, pytest.approx(mean, rel=1e-5)) for name, mean in zip(("area", "price"), means, strict=True)
    ]
    assert math.isfinite(simulate("two.toml", functional=True).loss)


def test_format_2_still_predicts_and_resumes_to_the_same_bits():
    assert predict(SAMPLE).to_json()["rmse"] == pytest.approx(0.6369998)
    copy = shutil.copy(SAMPLE, "a.ckpt")
    assert train(checkpoint=copy, resume=True, steps=200).digest.startswith("bdd101865861b3c3")


def test_a_functional_step_standardises_its_targets_and_warns_of_a_classifier_with_one_output():
    step = simulate(replace(network(), loss="gaussian"), functional=True, data="set")
    assert step.loss < 20 and not any(step.saturations.values())
    assert "task=regression" in simulate(network(), functional=True).warnings[0]


def test_exported_weights_keep_their_targets_units_on_other_data():
    train(network(), steps=100, checkpoint="a.ckpt", **OPTIONS)
    export("a.ckpt", "a.npz")
    write_table("wider.csv", 50, 2, reach=3)
    options = OPTIONS | {"data": "wider.csv", "settings": {"train.rate": 2**-24}}
    train(network(), weights="a.npz", steps=1, checkpoint="b.ckpt", **options)
    before, after = (predict(each, "set", platform="dnn").predictions.mean for each in ("a.ckpt", "b.ckpt"))
    np.testing.assert_allclose(after, before, atol=2)

    arrays = dict(np.load("a.npz"))
    for changed in ({"target_deviation": np.zeros(1)}, {"target_mean": np.zeros(2)}):
        np.savez("bad.npz", **arrays | changed)
        with pytest.raises(InputError, match="need 1 value each, with deviations above 0"):
            train(network(), weights="bad.npz", **options)
    with pytest.raises(InputError, match="a regression's; give task=regression"):
        with_weights(network(), "a.npz")
