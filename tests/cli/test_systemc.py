import hashlib
import json
import sys
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest

from shiftbnn import ErrorCode, predict, simulate, train
from shiftbnn.cli.main import main
from shiftbnn.components.controller.descriptor import HEADER
from shiftbnn.workloads.formats.toml import network_to_toml
from support.needs import ROOT
from support.soc import BASE, SMALL, Soc, tiny_network, undisturbed

RECIPE = SMALL | {"train.schedule_steps": 10}


def test_it_prints_the_headers_folder_all_of_which_is_package_data(capsys):
    assert main(["systemc"]) == 0
    folder = Path(capsys.readouterr().out.removesuffix("\n"))
    assert (folder / "shiftbnn/accelerator.hpp").is_file()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    (pattern,) = project["tool"]["setuptools"]["package-data"]["shiftbnn.platforms.systemc"]
    assert all(fnmatch(path.relative_to(folder.parent).as_posix(), pattern) for path in folder.rglob("*.*"))


def test_it_prints_its_interpreter(capsys):
    assert main(["systemc", "python"]) == 0
    assert capsys.readouterr().out == f"{sys.executable}\n"


def test_an_image_gives_the_digest_of_a_functional_run(tmp_path, capsys):
    path, settings = tmp_path / "job.bin", {"samples": 2, "seed": 5}
    command = ["systemc", "image", "b-lenet", str(path), "--samples", "2", "--seed", "5", "--json"]
    assert main(command) == 0
    capsys.readouterr()
    assert main([*command, "--base", hex(BASE)]) == 0
    soc, data = Soc("shift-bnn", settings, "b-lenet"), np.fromfile(path, np.uint8)
    printed = json.loads(capsys.readouterr().out)
    assert (printed["file_bytes"], printed["memory_bytes"]) == (len(data), soc.image.size_bytes)
    soc.memory[: len(data)] = data
    soc.run()
    assert soc.digest == simulate("b-lenet", settings=settings, functional=True).digest


def run_image(capsys, path, *arguments):
    assert main(["systemc", "image", *map(str, arguments), str(path), "--base", hex(BASE), "--json"]) == 0
    soc, data = Soc(dmi=True), np.fromfile(path, np.uint8)
    soc.memory[: len(data)] = data
    assert soc.run().error is ErrorCode.NONE
    return soc, json.loads(capsys.readouterr().out)


@pytest.fixture
def checkpoint(tmp_path):
    train(tiny_network(), settings=RECIPE, steps=3, checkpoint=tmp_path / "saved")
    return tmp_path / "saved"


def test_a_checkpoints_image_is_the_step_that_training_would_take_next(tmp_path, capsys, checkpoint):
    soc, printed = run_image(capsys, tmp_path / "job.bin", checkpoint)
    assert (printed["step"], soc.digest) == (3, train(tiny_network(), settings=RECIPE, steps=4).digest)


def test_a_checkpoints_image_stays_on_its_platform_unless_another_is_named(tmp_path):
    train(tiny_network(), "dnn", settings=RECIPE, steps=3, checkpoint=tmp_path / "plain")
    command = ["systemc", "image", str(tmp_path / "plain"), str(tmp_path / "job.bin")]
    assert (main(command), main([*command, "--platform", "shift-bnn"])) == (0, 2)


def test_an_inference_image_gives_the_probabilities_of_predict_and_learns_nothing(
    tmp_path, capsys, checkpoint
):
    soc, _ = run_image(capsys, tmp_path / "job.bin", checkpoint, "--inference")
    expected = predict(checkpoint, probabilities=True).to_json()
    found = soc.image.reports(soc.memory)[0, :, 1:].mean(axis=0)
    assert found == pytest.approx(expected["predictions"][0]["probabilities"], abs=1e-6)
    assert soc.digest == expected["digest"]


def test_a_networks_inference_image_has_the_loss_of_its_first_step(tmp_path, capsys):
    (tmp_path / "tiny.toml").write_text(network_to_toml(tiny_network()), "utf-8")
    settings = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    soc, _ = run_image(capsys, tmp_path / "job.bin", tmp_path / "tiny.toml", "--inference", *settings)
    assert soc.image.loss(soc.memory) == simulate(tiny_network(), settings=SMALL, functional=True).loss
    assert soc.digest == Soc().digest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--examples new", "has done all its 3 steps"),
        ("--examples saved --steps 5", "not a file of examples"),
        ("--examples job --steps 5", "both name job"),
        ("--inference --steps 5", "are for training"),
        ("--inference --bits 8", "keeps the checkpoint's words"),
        ("--samples 5", "would change the result"),
    ],
)
def test_what_a_checkpoint_cannot_give_is_explained(checkpoint, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(checkpoint.parent)
    assert main(["systemc", "image", "saved", "job", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["saved"]


def test_a_version_1_image_still_runs():
    """The sample is the tiny job of support.soc."""
    data, soc = np.fromfile(ROOT / "tests/cli/samples/job_version1.bin", np.uint8), Soc()
    header = HEADER.unpack(data)
    soc.memory[: len(data)] = data
    parameters = soc.memory[header["parameters_address"] - BASE :][: header["parameters_bytes"]]
    before, status = hashlib.sha256(parameters).digest(), soc.run()
    assert (header["version"], status.error, status.macs) == (1, ErrorCode.NONE, undisturbed()[0][0].macs)
    assert hashlib.sha256(parameters).digest() != before


@pytest.mark.parametrize(
    ("base", "message"),
    [
        ("ten", "such as 0x80000000"),
        ("8", "multiple of 64"),
        (hex(2**64 - 64), "2^64"),
        ("0", "not a job image"),
    ],
)
def test_bad_input_is_explained_and_overwrites_nothing(tmp_path, capsys, base, message):
    path = tmp_path / "notes.txt"
    path.write_text("mine")
    assert main(["systemc", "image", "b-mlp", str(path), "--base", base]) == 2
    assert message in capsys.readouterr().err
    assert path.read_text() == "mine"


@pytest.mark.parametrize("steps", [[], ["--steps", "2"]])
def test_an_image_holds_the_examples_of_the_data_that_is_named(tmp_path, capsys, steps):
    network, data = tmp_path / "tiny.toml", tmp_path / "set.npz"
    network.write_text(network_to_toml(tiny_network()), "utf-8")
    channels, height, width = tiny_network().layers[0].shape
    np.savez(data, x_train=np.full((4, height, width, channels), 0.5), y_train=[0, 1, 0, 1])
    settings = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    soc, printed = run_image(capsys, tmp_path / "job.bin", network, "--data", data, *steps, *settings)
    half = 2 ** (soc.image.config.numerics.activation_fraction - 1)
    assert "set.npz" in printed["data"] and set(soc.image.inputs(soc.memory)) == {half}
