"""Weights that the file draws as μ + σ·ε give the network both its means and its deviations."""

import numpy as np
import pytest

from shiftbnn.errors import InputError
from shiftbnn.workloads.load import load_network
from support.onnx_models import Model


def drawn(m, mu, rho):
    return m.Add(mu, m.Mul(m.Softplus(rho), m.RandomNormalLike(mu)))


def test_sigma_follows_its_weight_through_transposes_and_scales(tmp_path):
    m = Model(1, 2, 2, 3)
    (mu, rho), (bias_mu, bias_rho), scale = m.normal(2, 12, 5), m.normal(2, 5), m.normal(5)
    flat = m.Flatten(m.Transpose(m.Conv("x", m.normal(2, 2, 1, 1)), perm=[0, 2, 3, 1]))
    m.Mul(m.Add(m.MatMul(flat, drawn(m, mu, rho)), drawn(m, bias_mu, bias_rho)), scale)
    network = load_network(m.save(tmp_path))

    def by_channel(weights):
        return (weights * scale).reshape(6, 2, 5).transpose(2, 1, 0).reshape(5, 12)

    assert list(network.initial_sigmas) == ["fc1"]
    means, sigmas = network.initial_means["fc1"], network.initial_sigmas["fc1"]
    np.testing.assert_allclose(means.weights, by_channel(mu), rtol=1e-5)
    np.testing.assert_allclose(means.bias, bias_mu * scale, rtol=1e-5)
    np.testing.assert_allclose(sigmas.weights, abs(by_channel(np.logaddexp(0, rho))), rtol=1e-5)
    np.testing.assert_allclose(sigmas.bias, np.logaddexp(0, bias_rho) * abs(scale), rtol=1e-5)


def test_independent_noises_add_in_quadrature(tmp_path):
    m = Model(1, 2)
    m.MatMul(
        "x", m.Sub(m.RandomNormal(shape=[2, 2], scale=3.0, mean=2.0), m.RandomNormal(shape=[2, 2], scale=4.0))
    )
    network = load_network(m.save(tmp_path))
    assert (network.initial_means["fc1"].weights == 2).all() and (
        network.initial_sigmas["fc1"].weights == 5
    ).all()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda m, noise: m.Exp(noise), "not μ . σ·ε"),
        (lambda m, noise: m.Mul(noise, m.RandomNormalLike(noise)), "not Gaussian"),
        (lambda m, noise: m.Add(noise, m.Transpose(noise)), "share their ε"),
        (lambda m, noise: m.Mul(m.normal(2, 2), m.RandomNormal(shape=[2])), "one ε over several values"),
    ],
)
def test_other_distributions_are_refused(tmp_path, weights, message):
    m = Model(1, 2)
    m.MatMul("x", weights(m, m.RandomNormal(shape=[2, 2])))
    with pytest.raises(InputError, match=message):
        load_network(m.save(tmp_path))


def test_one_draw_for_two_layers_is_only_timed(tmp_path):
    m = Model(1, 2)
    weights = drawn(m, *m.normal(2, 2, 2))
    m.MatMul(m.MatMul("x", weights), weights)
    assert "one ε that serves several layers" in load_network(m.save(tmp_path)).timing_only
