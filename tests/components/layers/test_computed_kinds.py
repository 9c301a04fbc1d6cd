"""Affine steps, large pools and the Gaussian loss. test_bit_exact.py holds their bits."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import simpy

from shiftbnn import Accelerator, Driver, InputError, JobImage, NetworkBuilder, configure, simulate, train
from shiftbnn.components.controller import descriptor
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.workloads import load_network
from shiftbnn.workloads.graph import InitialMean
from support.needs import ROOT

GATED = ROOT / "tests/workloads/samples/format2.toml"
JOB_SAMPLE = Path(__file__).parent / "samples" / "descriptor2.bin"


def affine_bench(scale, shift, settings):
    """The outputs are the affine step's own, since the FC layer before it is the identity."""
    net, count = NetworkBuilder("affine"), len(scale)
    net.affine(net.fc(net.input(count), count, bias=False), scale, shift)
    network = net.build(loss="gaussian", initial_means={"fc1": InitialMean(np.eye(count, dtype=np.float32))})
    return Bench(network, configure("dnn", {"format.weight": 6} | settings), functional=True)


def outputs_for(bench, x, targets=None):
    bench.image.write_examples(bench.memory, np.reshape(x, (1, 1, 1, -1)), [targets or [np.nan] * len(x)])
    bench.step()
    return bench.image.reports(bench.memory)[0, 0, 1:]


@pytest.mark.parametrize(("bits", "tolerance"), [(8, 2**-4), (16, 2**-9 + 2**-12), (32, 2e-6)])
def test_an_affine_step_is_right_to_half_a_unit_over_a_wide_range_of_scales(bits, tolerance):
    x, scale, shift = np.array(
        [[15, 0.125, -3, 2, 7], [1 / 255, 1000, -1.7, 0, 3e-30], [0.3, -120, 1, 2, -1]]
    )
    y = outputs_for(affine_bench(scale, shift, {"bits": bits}), x)
    np.testing.assert_allclose(y, x * scale + shift, rtol=0, atol=tolerance * 1.01)


def test_the_constants_come_from_memory_and_are_never_trained():
    bench = affine_bench([2, 3], [0, 1], {"bits": 32})
    image = bench.image
    constants = image.region(bench.memory, image.regions.parameters)[-16:].view("<f4")
    constants[2] = 5
    assert outputs_for(bench, [1, 1], targets=[0, 0]).tolist() == [2, 6]
    assert constants.tolist() == [2, 0, 5, 1]
    assert not np.array_equal(image.parameters(bench.memory)[0], np.eye(2).ravel())
    assert [row.dram_bytes.parameters for row in bench.result().layers if row.kind == "affine"] == [16, 16]


def test_a_shift_that_the_format_cannot_hold_is_refused():
    with pytest.raises(InputError, match=r"shifts by -40000, but with format.activation=8 .* within ±32768"):
        affine_bench([1, 1], [3, -40000], {"format.activation": 8})


def test_the_gaussian_loss_is_the_negative_log_likelihood_of_the_targets_that_are_given():
    bench = affine_bench([1, 1, 1], 0, {"bits": 32})
    outputs_for(bench, [1, 2, 3])
    assert bench.image.loss(bench.memory) == 0
    bench.image.write_targets(bench.memory, [[0, np.nan, 7]], noise=[0.5, 1, 2])
    bench.step()
    assert bench.image.loss(bench.memory) == pytest.approx(2 + 2 + np.log(0.5 * 2 * 2 * np.pi))


@pytest.mark.parametrize(
    ("targets", "noise", "message"),
    [
        ([1, 2], 1, r"the targets have shape \(2,\); affine needs \(1, 2\)"),
        ([[1, 1e39]], 1, "a target is infinite"),
        ([[1, 2]], 0, "noise is 0.0; it must be a positive number"),
        ([[1, 2]], [1, 1, 1], "or one for each output"),
    ],
)
def test_bad_targets_are_refused(targets, noise, message):
    bench = affine_bench([1, 1], 0, {})
    with pytest.raises(InputError, match=message):
        bench.image.write_targets(bench.memory, targets, noise)


def test_the_core_refuses_a_bad_target_that_a_host_wrote_itself():
    bench = affine_bench([1, 1], 0, {})
    bench.image.targets(bench.memory)[0, 1] = np.inf
    with pytest.raises(InputError, match="a target is infinite"):
        bench.step()


@pytest.mark.parametrize("bits", [8, 16, 32])
def test_a_global_pool_that_outgrows_the_buffer_streams_and_keeps_its_bits(bits):
    net = NetworkBuilder("pooled")
    net.fc(net.global_pool(net.relu(net.conv(net.input(1, 23, 19), 6, 1))), 3)
    network = net.build()
    # In the small buffer, not even one channel's window fits twice.
    whole, streamed = (
        simulate(network, samples=2, functional=True, settings={"bits": bits, "nb.kib": kib})
        for kib in (192, 0.5)
    )
    assert whole.digest == streamed.digest
    moved = [
        row.dram_bytes.features for row in streamed.layers if (row.kind, row.stage) == ("avg_pool", "BW")
    ]
    assert 2 * 23 * 19 * 6 <= moved[0] / (2 * bits // 8) <= 2 * 23 * 19 * 6 + 6


def test_a_timing_run_names_the_units():
    named = simulate(GATED, samples=1).assumptions
    assert set(named) == {"affine", "multiply", "activation_table", "gaussian_loss"}


def test_a_stored_job_of_version_2_still_gives_its_digest():
    image = JobImage(GATED, configure("shift-bnn", {"samples": 2}))
    env, stored = simpy.Environment(), np.frombuffer(JOB_SAMPLE.read_bytes(), np.uint8)
    accelerator = Accelerator(env, "acc", image.config, backing_bytes=1 << 16, functional=True)
    driver, memory = Driver(env, "cpu", accelerator.irq), accelerator.ddr3.storage
    driver.socket.bind(accelerator.registers)
    memory[: len(stored)] = stored
    assert descriptor.HEADER.unpack(stored)["version"] == 2
    assert not env.run(env.process(driver.run(0))).error
    assert image.digest(memory) == "e90d6236543c26a44476b917031c9461d8f55cc0c4ca5ba881e13ce96da73bc8"


def decoded(data, names=()):
    header, table = data[: descriptor.HEADER.size_bytes], data[descriptor.HEADER.size_bytes :]
    return descriptor.decode(header, table[: descriptor.table_bytes(header)], names).job.network


def test_version_2_holds_all_of_a_network_but_its_constants():
    network = load_network(GATED)
    found = decoded(JOB_SAMPLE.read_bytes(), [layer.name for layer in network.layers])
    assert found.layers == tuple(replace(layer, scale=(), shift=()) for layer in network.layers)
    assert found.loss == "gaussian"


@pytest.mark.parametrize(
    ("layer", "field", "value", "message"),
    [
        (2, "curve", 99, "unknown curve"),
        (2, "alpha", 1, "unknown curve"),
        (2, "curve", 7, "must be a layer of its own"),
        (3, "alpha", 1, "'silu' has no alpha"),
        (5, "beta", float("nan"), "the beta of 'hard_sigmoid' is nan"),
        (2, "setting0", 1, "kind 'conv' has no further settings"),
        (7, "setting2", 1, "it takes columns 1 to 4 of the 4"),
    ],
)
def test_a_malformed_extension_is_refused(layer, field, value, message):
    data, record = bytearray(JOB_SAMPLE.read_bytes()), descriptor.EXTENSION
    end = descriptor.HEADER.size_bytes + descriptor.table_bytes(bytes(data))
    offset = end - (len(load_network(GATED).layers) - layer) * record.size_bytes
    data[offset : offset + record.size_bytes] = record.pack(**record.unpack(data, offset) | {field: value})
    with pytest.raises(InputError, match=message):
        decoded(bytes(data))


def test_a_checkpoint_keeps_constants_and_curves(tmp_path):
    net = NetworkBuilder("scaled")
    net.fc(net.activation(net.affine(net.fc(net.input(6), 3), [0.3, -1.7, 2], [1, 0, -0.1]), "mish"), 4)
    options = {"samples": 2, "settings": {"train.schedule_steps": 6}}
    train(net.build(), steps=3, checkpoint=tmp_path / "run.ckpt", **options)
    resumed = train(steps=6, checkpoint=tmp_path / "run.ckpt", resume=True)
    assert resumed.digest == train(net.build(), steps=6, **options).digest
