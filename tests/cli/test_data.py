"""What `train` and `show` say of a dataset."""

import json
from pathlib import Path

import numpy as np
import pytest

from shiftbnn import predict
from shiftbnn.cli.main import main
from shiftbnn.studies.train.checkpoint import read_checkpoint

NETWORK = 'layer = [{kind = "input", shape = [2]}, {kind = "fc", outputs = 2}]'
TRAIN = "train net.toml --samples 1 --threads 1 --steps 5 --data"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.toml").write_text(NETWORK)
    Path("pets.csv").write_text("mass,age,species\n4,2,cat\n30,5,dog\n3,9,cat\n")


def test_train_and_show_say_the_same_before_any_step(capsys):
    assert main(f"{TRAIN} pets.csv".split()) == 0
    assert capsys.readouterr().err.splitlines()[:3] == [
        "Data: pets.csv (table), 3 training examples",
        "Classes: 2, in column species, with 1 to 2 examples each: cat, dog",
        "Inputs: 2 whole numbers, standardised by the training split's means and deviations, "
        "from -1.16 to 1.41",
    ]
    assert main(["show", "pets.csv"]) == 0
    assert "with 1 to 2 examples each: cat, dog" in capsys.readouterr().out
    assert main(["show", "net.toml", "--data", "pets.csv", "--input-scale", "1/4", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["examples"], shown["classes"]) == ({"training": 3}, {"cat": 2, "dog": 1})
    assert (shown["shape"], shown["scaling"]["scale"]) == ([2, 1, 1], 0.25)


@pytest.mark.parametrize(
    ("contents", "expected"),
    [("Layer,M,N,K\nqkv,4,5,6\n", "qkv"), ("qkv,4,5,6\n", "qkv"), ("a,b,c,d\n1,4,5,6\n2,4,5,7\n", "Classes")],
)
def test_show_tells_a_topology_from_a_table(contents, expected, capsys):
    Path("some.csv").write_text(contents)
    assert main(["show", "some.csv"]) == 0
    assert expected in capsys.readouterr().out


def test_a_single_class_is_refused(capsys):
    Path("one.csv").write_text("0,5,0\n1,7,0\n")
    assert main(f"{TRAIN} one.csv".split()) == 2
    assert "only one class, '0', and training needs two or more; if column 3" in capsys.readouterr().err


@pytest.mark.parametrize(("size", "warning"), [(1000.0, "exceed ±128"), (0.001, "reach only 0.001")])
def test_inputs_that_the_format_cannot_hold_are_pointed_out(size, warning, capsys):
    np.savez("set.npz", x=np.eye(2) * size, y=[0, 1])
    assert main(f"{TRAIN} set.npz".split()) == 0
    assert warning in capsys.readouterr().err


def test_a_checkpoint_keeps_the_scaling_that_was_given(capsys):
    assert main(f"{TRAIN} pets.csv --checkpoint a.ckpt --input-mean 4,2 --input-deviation 2".split()) == 0
    assert predict("a.ckpt").data.split.batch([1])[0].ravel().tolist() == [13, 1.5]
    assert main(["train", "--checkpoint", "a.ckpt", "--resume", "--input-scale", "2"]) == 2
    assert "it scaled its inputs in another way" in capsys.readouterr().err


def test_a_checkpoint_of_the_first_release_still_divides_small_integers():
    sample = Path(__file__).parents[1] / "studies/train/samples/format1.ckpt"
    shape = read_checkpoint(sample).network.layers[0].shape
    np.savez("counts.npz", x=np.full((1, shape.size), 5), y=[0])
    assert predict(sample, "counts.npz").data.split.batch([0])[0].max() == pytest.approx(5 / 255)
