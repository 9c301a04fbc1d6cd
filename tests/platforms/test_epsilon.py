"""Equal digests are earned: a baseline really reads ε back, and a shift platform really shifts for it."""

import numpy as np
import pytest

from shiftbnn import configure, simulate
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.workloads.load import load_network
from support.random_jobs import feed

PAIRS = [("rc-acc", "shift-bnn"), ("mn-acc", "mnshift-acc")]
STORING, RETRIEVING = zip(*PAIRS, strict=True)


def step_with(platform, between_fw_and_bw):
    # With the maps in memory, all that the chip keeps from FW to BW is for ε.
    config = configure(platform, {"samples": 2, "schedule.resident_maps": False})
    bench = Bench(load_network("b-lenet"), config, functional=True)
    feed(bench, 0)
    bench.hooks.subscribe(lambda record: record.get("layer") == "loss" and between_fw_and_bw(bench))
    bench.step()
    return bench


def digest_with(platform, between_fw_and_bw=lambda bench: None):
    return step_with(platform, between_fw_and_bw).result().digest


def stored_epsilon(bench):
    layout = bench.image.layout
    start = bench.image.regions.workspace.address + layout.epsilon[1]
    return bench.memory[start : bench.image.regions.workspace.address + layout.gradients].view("<i2")


def flip_an_lfsr_bit(bench):
    bench.accelerator.sram.array[5] ^= 0x10


@pytest.mark.parametrize("network", ["b-mlp", "b-lenet"])
@pytest.mark.parametrize(("storing", "retrieving"), PAIRS)
def test_retrieving_changes_the_traffic_and_no_value(network, storing, retrieving):
    stored, retrieved = (
        simulate(network, platform, 3, functional=True) for platform in (storing, retrieving)
    )
    assert stored.digest == retrieved.digest
    assert stored.dram_bytes.epsilon > 0
    assert retrieved.dram_bytes.epsilon == retrieved.footprint_bytes.epsilon == 0


@pytest.mark.parametrize("platform", STORING)
def test_a_baseline_uses_the_epsilon_in_dram_and_not_its_lfsrs(platform):
    def corrupt(bench):
        stored_epsilon(bench)[:76] *= -1

    assert digest_with(platform, corrupt) != digest_with(platform)
    assert digest_with(platform, flip_an_lfsr_bit) == digest_with(platform)


@pytest.mark.parametrize("platform", RETRIEVING)
def test_a_shift_platform_uses_its_lfsrs(platform):
    assert digest_with(platform, flip_an_lfsr_bit) != digest_with(platform)


@pytest.mark.parametrize("platform", RETRIEVING)
def test_a_shift_platform_needs_nothing_on_chip_but_its_grngs(platform):
    def wipe_the_buffers(bench):
        grng_bytes = 2 * 16 * (32 + 8)
        bench.accelerator.sram.array[grng_bytes:] = 0x55

    assert digest_with(platform, wipe_the_buffers) == digest_with(platform)


@pytest.mark.parametrize(("storing", "retrieving"), PAIRS)
def test_a_shift_platform_has_no_room_for_epsilon_in_memory(storing, retrieving):
    stored, retrieved = (step_with(platform, lambda bench: None) for platform in (storing, retrieving))
    assert np.std(stored_epsilon(stored) / 8) == pytest.approx(1, abs=0.15)
    assert len(stored.memory) - len(retrieved.memory) == stored_epsilon(stored).nbytes


def test_stored_epsilon_crosses_the_pins_three_times_or_twice_when_fused():
    first, others = 785 * 200, 2 * 201 * 200 + 201 * 10  # the first layer has no BW
    assert simulate("b-mlp", "rc-acc").dram_bytes.epsilon == (2 * first + 3 * others) * 16 * 2
    fused = simulate("b-mlp", "rc-acc", settings={"epsilon.fused_reads": True})
    assert fused.dram_bytes.epsilon == 2 * (first + others) * 16 * 2


def test_a_plain_network_has_one_sample_and_no_sigma():
    plain, bayesian = simulate("b-mlp", "dnn", 16), simulate("b-mlp", "mn-acc", 16)
    assert (plain.samples, plain.dram_bytes.epsilon) == (1, 0)
    assert 2 * plain.footprint_bytes.parameters == bayesian.footprint_bytes.parameters
    assert plain.energy_joules.grngs == 0
