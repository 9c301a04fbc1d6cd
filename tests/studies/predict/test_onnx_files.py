"""An ONNX file predicts on the simulated hardware as ONNX's reference evaluator does."""

import csv
import json

import numpy as np
import pytest
from onnx import TensorProto, helper
from onnx.reference import ReferenceEvaluator
from PIL import Image
from scipy.special import softmax

from shiftbnn import InputError, predict, simulate, train
from shiftbnn.cli.main import main
from shiftbnn.workloads import load_network
from support.onnx_models import Model
from support.random_onnx import RandomModel


def saved(folder, model, inputs, **arrays):
    np.savez(folder / "set.npz", x_test=inputs, **arrays)
    return model.save(folder), folder / "set.npz"


def reference(model, inputs):
    return softmax(ReferenceEvaluator(model.proto()).run(None, {"x": inputs})[0], axis=1)


def two_layers(first_scale, second_scale):
    m = Model("n", 6)
    m.Gemm(m.Relu(m.Gemm("x", m.normal(6, 8) * first_scale)), m.normal(8, 3) * second_scale)
    return m


def test_random_graphs_in_float32_with_data_in_their_own_axis_order(tmp_path):
    computed = 0
    for seed in range(1000, 1080):
        graph = RandomModel(seed)
        files = saved(tmp_path, graph.model, graph.inputs)
        if not load_network(files[0]).why_not_computed:
            found = predict(*files, bits=32).predictions.probabilities
            np.testing.assert_allclose(
                found, softmax(graph.logits, axis=1), atol=2e-3, err_msg=f"seed {seed}"
            )
            computed += 1
    assert computed > 35


@pytest.mark.parametrize(("weights", "inputs"), [(1, 1), (20, 0.02), (0.001, 300), (2, 20)])
def test_the_formats_follow_the_weights_and_the_data(tmp_path, weights, inputs):
    m = two_layers(weights, 0.3 / weights / inputs)
    examples = m.normal(20, 6) * inputs
    result = predict(*saved(tmp_path, m, examples))
    expected = reference(m, examples)
    assert expected.std() > 0.1 and not [each for each in result.warnings if "bits" in each]
    np.testing.assert_allclose(result.predictions.probabilities, expected, atol=0.03)


def test_formats_that_lose_the_function_are_reported(tmp_path):
    m = two_layers(20, 0.02)
    files = saved(tmp_path, m, m.normal(20, 6))
    for options in ({"bits": 8}, {"settings": {"format.weight": 14}}):
        assert any("away from float32's" in each for each in predict(*files, **options).warnings)


def test_an_outlier_beyond_the_sample_is_reported(tmp_path):
    m = two_layers(1, 1)
    examples = m.normal(2000, 6)
    examples[7] *= 100
    assert any("clipped" in each for each in predict(*saved(tmp_path, m, examples)).warnings)


def test_training_moves_only_the_formats_that_have_no_room(tmp_path):
    usual = simulate("b-mlp", samples=1).config
    for scale, moved in ((0.2, set()), (3, {"format.weight"}), (50, {"format.weight", "format.activation"})):
        m = two_layers(scale, 0.01)
        examples = m.normal(8, 6)
        model, data = saved(
            tmp_path, m, examples, x_train=examples, y_train=np.arange(8) % 3, y_test=np.arange(8) % 3
        )
        for result in (
            simulate(model, samples=1, functional=True, data=data),
            train(model, data=data, steps=1),
        ):
            assert {
                key for key in usual if key.startswith("format.") and usual[key] != result.config[key]
            } == moved
            assert any("no room" in each for each in result.warnings) == bool(moved)


def test_a_functional_inference_computes_the_file_without_trainings_sigma(tmp_path):
    m = two_layers(0.01, 1)
    examples = m.normal(4, 6) * 40
    model, data = saved(tmp_path, m, examples, y_test=[1, 0, 2, 0])
    for bits, error in ((32, 1e-5), (16, 0.05)):
        step = simulate(model, samples=2, bits=bits, inference=True, functional=True, data=data)
        assert step.loss == pytest.approx(-np.log(reference(m, examples)[0, 1]), abs=error)


def test_pixels_are_scaled_as_the_user_says_or_with_a_warning(tmp_path):
    m = Model("n", 3, 8, 8)
    m.Flatten(m.Conv("x", m.normal(3, 3, 8, 8) / 10))
    pixels = m.random.integers(0, 256, (4, 3, 8, 8), np.uint8)
    files = saved(tmp_path, m, pixels, y_test=[0, 1, 2, 0])
    mean, deviation = np.float32([0.4, 0.5, 0.6]), np.float32([0.2, 0.3, 0.4])
    scaling = {"input_scale": 1 / 255, "input_mean": mean, "input_deviation": deviation}
    told, guessed = predict(*files, **scaling), predict(*files)
    inputs = (pixels / np.float32(255) - mean[:, None, None]) / deviation[:, None, None]
    np.testing.assert_allclose(told.predictions.probabilities, reference(m, inputs), atol=0.01)
    assert "input_scale" in " ".join(guessed.warnings) and "input_scale" not in " ".join(told.warnings)
    step = simulate(files[0], "dnn", bits=32, functional=True, data=files[1], **scaling)
    assert step.loss == pytest.approx(-np.log(reference(m, inputs)[0, 0]), rel=1e-4) and not step.warnings
    assert "input_scale" in simulate(files[0], "dnn", functional=True, data=files[1]).warnings[0]


def test_a_model_that_takes_integers_gets_them_unscaled(tmp_path):
    m = Model("n", 3, 8, 8)
    m.inputs = [helper.make_tensor_value_info("x", TensorProto.UINT8, ["n", 3, 8, 8])]
    m.Flatten(m.Conv(m.Div(m.Cast("x", to=TensorProto.FLOAT), np.float32(255)), m.normal(3, 3, 8, 8) / 10))
    pixels = m.random.integers(0, 256, (4, 3, 8, 8), np.uint8)
    result = predict(*saved(tmp_path, m, pixels))
    np.testing.assert_allclose(result.predictions.probabilities, reference(m, pixels), atol=0.02)
    assert "input_scale" not in " ".join(result.warnings)


@pytest.mark.parametrize(("operator", "constant"), [("Div", np.int64(10)), ("Sub", np.uint8(128))])
def test_integer_arithmetic_that_truncates_or_wraps_is_not_taken_for_real(tmp_path, operator, constant):
    m = Model("n", 2)
    m.inputs = [helper.make_tensor_value_info("x", helper.np_dtype_to_tensor_dtype(constant.dtype), ["n", 2])]
    m.Gemm(m.Cast(getattr(m, operator)("x", constant), to=TensorProto.FLOAT), m.normal(2, 2))
    with pytest.raises(InputError, match=f"cannot compute {operator} in {constant.dtype}"):
        predict(*saved(tmp_path, m, np.array([[19, 10]], constant.dtype)))


@pytest.mark.parametrize(("folders", "accuracy"), [("abc", 1), ("bc", None)])
def test_class_folders_score_only_if_none_is_missing(tmp_path, folders, accuracy):
    m = Model("n", 1, 1, 3)
    m.Gemm(m.Flatten("x"), np.eye(3, dtype=np.float32))
    for name in folders:
        (tmp_path / "set" / name).mkdir(parents=True)
        Image.fromarray(np.uint8([[200 * (name == each) for each in "abc"]])).save(
            tmp_path / "set" / name / "0.png"
        )
    assert predict(m.save(tmp_path), tmp_path / "set").predictions.accuracy == accuracy


def test_the_files_sigma_makes_the_uncertainty(tmp_path):
    """The logits' difference is Gaussian, so the mean probability is a known integral."""
    m, sigma = Model("n", 1), np.float32([[2, 0]])
    m.Gemm(
        m.Gemm("x", np.float32([[1]])), m.Add(np.float32([[1, 0]]), m.Mul(sigma, m.RandomNormalLike(sigma)))
    )
    result = predict(*saved(tmp_path, m, np.ones((1, 1), np.float32)), samples=1024).predictions
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    assert result.probabilities[0, 0] == pytest.approx(
        weights @ (1 / (1 + np.exp(-1 - 2 * nodes))) / weights.sum(), abs=0.03
    )
    assert result.mutual_information[0] > 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: m.Gemm(m.Abs("x"), m.normal(2, 2)), "timed but not computed: .*Abs"),
        (lambda m: m.Gemm("x", m.ConstantOfShape([2, 2])), "no values for the weights of 'fc1'"),
        (lambda m: m.Gemm("x", m.normal(2, 1)), "one output"),
    ],
)
def test_what_cannot_predict_is_refused(tmp_path, build, message):
    m = Model("n", 2)
    build(m)
    with pytest.raises(InputError, match=message):
        predict(*saved(tmp_path, m, m.normal(1, 2)))


def test_the_command_lists_each_classs_probability(tmp_path, capsys):
    m = Model("n", 1, "rows", "columns")
    m.Flatten(m.GlobalMaxPool(m.Conv("x", m.normal(3, 1, 2, 2))))
    examples = m.normal(2, 1, 3, 4)
    model, data = map(str, saved(tmp_path, m, examples))
    command = ["predict", model, "--data", data, "--bits", "32", "--platform", "mn-acc", "--probabilities"]
    assert main(command) == 2 and "--input-size 224x224" in capsys.readouterr().err
    assert main([*command, "--input-size", "3x4", "--json", "--out", str(tmp_path / "out.csv")]) == 0
    listed = [entry["probabilities"] for entry in json.loads(capsys.readouterr().out)["predictions"]]
    np.testing.assert_allclose(listed, reference(m, examples), atol=1e-6)
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [float(row["probability_2"]) for row in rows] == pytest.approx(
        [each[2] for each in listed], rel=1e-5
    )
    assert (
        main([*command, "--input-size", "3x4"]) == 0 and f"2: {listed[0][2]:.3f}" in capsys.readouterr().out
    )
