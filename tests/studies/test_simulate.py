import numpy as np
import pytest

from shiftbnn import InputError, NetworkBuilder, simulate
from shiftbnn.workloads.graph import InitialMean


def test_listening_changes_no_result():
    records = []
    heard = simulate(
        "b-lenet", "rc-acc", 17, functional=True, on_record=records.append, trace_level="transaction"
    )
    assert heard == simulate("b-lenet", "rc-acc", 17, functional=True)
    assert sum(record["cycles"] for record in records if record["type"] == "layer") == heard.cycles


def test_the_seed_decides_the_digest():
    first, again, other = (
        simulate("b-lenet", samples=1, seed=seed, functional=True).digest for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_network_without_a_loss_is_timed_but_not_computed():
    net = NetworkBuilder("maps")
    net.conv(net.input(3, 8, 8), 4, 3)
    assert [layer.stage for layer in simulate(net.build()).layers] == ["FW", "GC"]
    with pytest.raises(InputError, match="maps can be timed but not computed"):
        simulate(net.build(), functional=True)


def test_a_network_without_weights_is_refused():
    net = NetworkBuilder("pool")
    net.global_pool(net.input(3, 8, 8))
    with pytest.raises(InputError, match="nothing to train"):
        simulate(net.build())


def test_initial_means_that_do_not_fit_the_format_are_named():
    net = NetworkBuilder("large")
    net.fc(net.input(2), 2, name="fc")
    network = net.build(initial_means={"fc": InitialMean(np.array([[0.5, 3], [-2.5, 1]], np.float32))})
    (note,) = simulate(network, functional=True, settings={"format.weight": 14}).left_out
    assert "2 initial μ over ±2" in note
    assert simulate(network, functional=True).left_out == ()
