"""A short form of benchmarks/rtl/checks.py. Three designs have every block and dataflow between them."""

import pytest

from shiftbnn import NetworkBuilder, configure, simulate, train
from support import rtl
from support.docs import run_console_blocks

pytestmark = pytest.mark.usefixtures("verilator")

PLATFORMS = ("mnshift-acc", "shift-bnn", "rc-acc-plus")


def step(config):
    return simulate(rtl.small_network(), config, samples=2, functional=True)


@pytest.mark.parametrize("platform", PLATFORMS)
def test_random_steps_give_the_models_values_in_the_models_cycles(platform):
    pairs = [rtl.random_pair(platform, seed) for seed in range(8, 13)]
    assert [seed for seed, pair in enumerate(pairs) if not pair.values_agree] == []
    assert any(any(pair.rtl.saturations.values()) for pair in pairs)
    assert max(pair.step_error for pair in pairs) <= 0.01
    assert max(error for pair in pairs for error in pair.long_row_errors) <= 0.02


@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_model_counts_the_rtls_events(platform):
    """There is no padding, which the model counts as read, and the patches are full."""
    net = NetworkBuilder("full")
    x = net.relu(net.conv(net.input(4, 8, 8), 16, 1))
    net.fc(net.fc(net.relu(net.conv(x, 16, 1)), 32), 4)
    model, counted = rtl.counted_events(net.build(), configure(platform, {"samples": 1}))
    assert model == counted and all(counted)


def test_training_runs_every_step_on_the_rtl(monkeypatch):
    def trained(model):
        return train(rtl.small_network(), samples=2, steps=3, eval_examples=1, settings={"spu.model": model})

    layers, take_outcomes = [], rtl.RtlSpu.take_outcomes

    def noting(spu, command, outcomes):
        layers.append((command.layer, command.stage))
        take_outcomes(spu, command, outcomes)

    monkeypatch.setattr(rtl.RtlSpu, "take_outcomes", noting)
    assert trained("rtl").digest == trained("tlm").digest
    assert layers.count(("conv", "GC")) >= 3


def test_a_planted_fault_changes_the_digest(tmp_path):
    config = configure()
    assert step(rtl.on_rtl(config)).digest == step(config).digest
    assert step(rtl.on_rtl(config, rtl.edited_spu(tmp_path, rtl.REG_V_FAULT))).digest != step(config).digest


def test_an_added_pipeline_stage_adds_a_cycle_to_each_tile(tmp_path):
    spus = rtl.RtlSpu, rtl.edited_spu(tmp_path, rtl.SLOWER_MULTIPLIER)
    usual, slower = (step(rtl.on_rtl(configure(), spu)) for spu in spus)
    assert slower.digest == usual.digest
    assert slower.layers[0].compute_cycles == usual.layers[0].compute_cycles + usual.layers[0].tiles


def test_a_waveform_holds_the_cycles_of_its_layer(tmp_path):
    path = tmp_path / "a wave.vcd"
    result = simulate(
        rtl.small_network(), rtl.on_rtl(configure()), 1, functional=True, waveform=("conv", path)
    )
    text = path.read_text()
    # Each tile has one more cycle, in which its command arrives.
    cycles = sum(row.compute_cycles + row.tiles for row in result.layers if row.name == "conv")
    times = [int(line[1:]) for line in text.splitlines() if line.startswith("#")]
    assert times[-1] == cycles * result.period_ps and " reg_v " in text


def test_the_guides_commands_print_what_it_shows(tmp_path):
    run_console_blocks("docs/guide/rtl.md", tmp_path)
