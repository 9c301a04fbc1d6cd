"""What `export` writes computes what `predict` does, and a new run can start from it."""

import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator
from safetensors.numpy import load_file
from scipy.signal import correlate
from scipy.special import softmax

from shiftbnn import InputError, NetworkBuilder, export, predict, train
from shiftbnn.cli.main import main
from shiftbnn.studies.export.arrays import with_weights
from shiftbnn.studies.export.posterior import trained_network
from shiftbnn.studies.train.checkpoint import read_checkpoint
from shiftbnn.workloads.activations import NAMED
from support.onnx_models import Model
from support.training import SETTINGS, tiny_network, write_dataset

FROZEN = {"train.rate": 2**-24, "train.dither": "weight"}


def trained(folder, network, examples, platform="dnn", **options):
    labels = np.arange(len(examples)) % 3
    np.savez(folder / "set.npz", x_train=examples, y_train=labels, x_test=examples, y_test=labels)
    train(network, platform, data=folder / "set.npz", steps=3, checkpoint=folder / "a.ckpt", **options)
    return folder / "a.ckpt"


def evaluated(path, examples):
    onnx.checker.check_model(path, full_check=True)
    return ReferenceEvaluator(str(path)).run(None, {"input": examples})[0]


def normal(*dims):
    return np.random.default_rng(0).normal(size=dims).astype(np.float32)


def every_computed_kind():
    net = NetworkBuilder("all")
    x = net.affine(net.input(2, 7, 6), [2, -1], [0.5, 0])
    x = net.shuffle(net.conv(x, 6, (3, 2), padding=(1, 0, 0, 1), dilation=(1, 2), groups=2), 3)
    gate = net.activation(net.fc(net.global_pool(x), 6), "sigmoid")
    x = net.add(net.multiply(x, gate), net.clip(x, -0.5))
    x = net.concat(net.max_pool(x, 2), net.avg_pool(x, 2, counts_padding=True))
    x = net.concat(net.slice(x, (1, 9), (0, 2)), net.slice(x, (4, 12)), axis=1)
    net.fc(net.concat(*(net.activation(net.fc(x, 2, bias=False), name) for name in NAMED)), 3)
    return net.build()


def test_the_onnx_of_every_kind_of_layer_agrees_with_predict(tmp_path):
    examples = normal(4, 2, 7, 6)
    checkpoint = trained(tmp_path, every_computed_kind(), examples, bits=32)
    export(checkpoint, tmp_path / "a.onnx")
    expected = predict(checkpoint).predictions.probabilities
    np.testing.assert_allclose(softmax(evaluated(tmp_path / "a.onnx", examples), axis=1), expected, atol=1e-3)
    again = predict(tmp_path / "a.onnx", tmp_path / "set.npz", bits=32)
    np.testing.assert_allclose(again.predictions.probabilities, expected, atol=1e-5)


def test_the_onnx_keeps_the_sources_axis_order_and_the_runs_scaling(tmp_path):
    m = Model("n", 3, 3, 3)
    m.Flatten(m.Conv(m.Transpose("x", perm=[0, 3, 1, 2]), m.normal(3, 3, 3, 3) / 9))
    pixels = m.random.integers(0, 256, (4, 3, 3, 3), np.uint8)
    scaling = {"input_scale": 0.01, "input_mean": (0.5, 1, 2), "input_deviation": 0.5}
    checkpoint = trained(tmp_path, m.save(tmp_path), pixels, bits=32, **scaling)
    assert export(checkpoint, tmp_path / "a.onnx").inputs == "the dataset's values as they are"
    expected = predict(checkpoint).predictions.probabilities
    found = softmax(evaluated(tmp_path / "a.onnx", pixels.astype(np.float32)), axis=1)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    again = predict(tmp_path / "a.onnx", tmp_path / "set.npz", bits=32)
    np.testing.assert_allclose(again.predictions.probabilities, expected, atol=1e-5)


def test_a_regressions_onnx_works_in_the_datas_own_units(tmp_path):
    net, examples = NetworkBuilder("line"), normal(20, 3) * 50 + 300
    net.fc(net.input(3), 2)
    np.savez(data := tmp_path / "set.npz", x_train=examples, y_train=examples[:, :2] * 7 - 40)
    train(net.build(), "dnn", bits=32, task="regression", data=data, checkpoint=tmp_path / "a.ckpt")
    export(tmp_path / "a.ckpt", tmp_path / "a.onnx")
    means = [entry["mean"] for entry in predict(tmp_path / "a.ckpt").to_json()["predictions"]]
    np.testing.assert_allclose(evaluated(tmp_path / "a.onnx", examples).ravel(), np.ravel(means), rtol=1e-4)
    with pytest.raises(InputError, match="a regression's means"):
        predict(tmp_path / "a.onnx", data)


@pytest.mark.parametrize(("suffix", "load"), [(".npz", np.load), (".safetensors", load_file)])
def test_arrays_are_in_pytorchs_order(tmp_path, suffix, load):
    net, examples = NetworkBuilder("small"), normal(3, 2, 4, 5)
    net.fc(net.conv(net.input(2, 4, 5), 4, (2, 3), name="c"), 3, bias=False, name="f")
    checkpoint = trained(tmp_path, net.build(), examples)
    path = tmp_path / f"a{suffix}"
    assert main(["export", str(checkpoint), str(path)]) == 0
    arrays = dict(load(path))
    assert sorted(arrays) == [f"c.{p}_{part}" for p in ("mu", "sigma") for part in ("bias", "weight")] + [
        "f.mu_weight",
        "f.sigma_weight",
    ]
    maps = [[correlate(x, kernel, "valid")[0] for kernel in arrays["c.mu_weight"]] for x in examples]
    logits = (maps + arrays["c.mu_bias"][:, None, None]).reshape(3, -1) @ arrays["f.mu_weight"].T
    np.testing.assert_allclose(
        softmax(logits, axis=1), predict(checkpoint).predictions.probabilities, atol=0.01
    )
    assert not arrays["f.sigma_weight"].any()


@pytest.fixture(scope="module")
def posterior(tmp_path_factory):
    folder = tmp_path_factory.mktemp("posterior")
    data = write_dataset(folder / "set.npz")
    train(
        tiny_network(),
        settings=SETTINGS,
        data=data,
        epochs=3,
        input_scale=1 / 200,
        checkpoint=folder / "a.ckpt",
    )
    export(folder / "a.ckpt", folder / "a.npz")
    return folder


def test_a_run_starts_from_the_exported_posterior_and_its_scaling(posterior, tmp_path):
    start = {"weights": posterior / "a.npz", "data": posterior / "set.npz", "settings": FROZEN}
    train(tiny_network(), steps=1, checkpoint=tmp_path / "b.ckpt", **start)
    first, second = read_checkpoint(posterior / "a.ckpt"), read_checkpoint(tmp_path / "b.ckpt")
    assert len(np.unique(trained_network(first).initial_sigmas["fc1"].weights)) > 10
    assert abs(first.parameters.view("<i2") - second.parameters.view("<i2")).max() <= 1
    assert second.plan.reading.scaling == first.plan.reading.scaling


def test_a_checkpoint_predicts_at_another_width(posterior):
    own, wide = (predict(posterior / "a.ckpt", bits=bits) for bits in (None, 32))
    assert (own.bits, wide.bits) == (16, 32) and wide.predictions.mutual_information.max() > 0
    np.testing.assert_allclose(wide.predictions.probabilities, own.predictions.probabilities, atol=0.02)


def test_bayesian_torchs_names_are_read(posterior, tmp_path):
    arrays = {}
    for name, values in np.load(posterior / "a.npz").items():
        name = name.replace("weight", "kernel") if values.ndim == 4 else name
        arrays[name.replace("sigma", "rho")] = np.log(np.expm1(values)) if "sigma" in name else values
    np.savez(tmp_path / "theirs.npz", **arrays)
    (theirs, *_), (ours, *_) = (
        with_weights(tiny_network(), p) for p in (tmp_path / "theirs.npz", posterior / "a.npz")
    )
    for name, sigmas in ours.initial_sigmas.items():
        np.testing.assert_allclose(theirs.initial_sigmas[name].weights, sigmas.weights, rtol=1e-5)
        np.testing.assert_array_equal(theirs.initial_means[name].weights, ours.initial_means[name].weights)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a.pop("fc1.mu_bias"), "no array 'fc1.mu_bias'"),
        (
            lambda a: a.update({"fc1.mu_weight": a["fc1.mu_weight"].T}),
            r"\(36, 8\), and the layer needs \(8, 36\)",
        ),
        (lambda a: a.update({"bn.running_mean": np.zeros(4)}), "no place for its 'bn.running_mean'"),
        (lambda a: a["fc2.sigma_bias"].fill(-3), "negative"),
        (lambda a: a["fc2.mu_bias"].fill(np.nan), "finite"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(posterior, tmp_path, change, message):
    arrays = dict(np.load(posterior / "a.npz"))
    change(arrays)
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(InputError, match=f"bad.npz: .*{message}"):
        with_weights(tiny_network(), tmp_path / "bad.npz")


@pytest.mark.parametrize("suffix", [".npz", ".safetensors"])
def test_a_truncated_file_is_refused(posterior, tmp_path, suffix):
    export(posterior / "a.ckpt", path := tmp_path / f"cut{suffix}")
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match=f"it is no {suffix}"):
        with_weights(tiny_network(), path)


@pytest.mark.parametrize(("name", "message"), [("set.npz", "already exists"), ("a.pt", "must end in")])
def test_nothing_is_overwritten_or_guessed(posterior, name, message):
    with pytest.raises(InputError, match=message):
        export(posterior / "a.ckpt", posterior / name)
