"""Training through `shiftbnn.train`: what it learns, and what may and may not change its digest."""

import csv
import os
import signal
from dataclasses import replace

import numpy as np
import pytest

from shiftbnn import InputError, NetworkBuilder, configure, simulate, train
from shiftbnn.platforms.config.numerics import Numerics, family
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.studies.train.checkpoint import read_checkpoint
from shiftbnn.studies.train.data import ExampleStream
from shiftbnn.studies.train.loop import Trainer
from shiftbnn.studies.train.setup import Request, new_run
from shiftbnn.studies.train.state import Progress
from shiftbnn.workloads.datasets.dataset import open_dataset
from shiftbnn.workloads.load import load_network
from support.training import SETTINGS, stripes, tiny_network, write_dataset


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_dataset(tmp_path / "set.npz")

    def start(platform=None, changes=(), **options):
        options = {"data": "set.npz"} | options
        return train(tiny_network(), platform, settings=SETTINGS | dict(changes), **options)

    return start


def ctrl_c_when(condition):
    def on_status(status):
        if condition(status):
            os.kill(os.getpid(), signal.SIGINT)

    return on_status


@pytest.mark.parametrize("bits", [8, 16, 32])
def test_it_learns_a_set_that_is_sorted_by_label(run, bits):
    formats = {"format.weight": 6, "format.sigma": 10, "format.activation": 3, "format.error": 6}
    result = run(changes=formats if bits == 8 else {}, bits=bits, epochs=6)
    assert (result.steps, result.epochs) == (540, 6)
    assert result.test_accuracy > 0.95
    assert not result.warnings


def test_counts_that_are_no_power_of_two(run):
    result = run(changes={"train.rate": 0.1}, samples=3, batch=7, epochs=8)
    assert result.steps == 103  # 720 examples, rounded up to whole steps
    assert result.test_accuracy > 0.95


@pytest.mark.parametrize("stored, retrieved", [("rc-acc", "shift-bnn"), ("mn-acc", "mnshift-acc")])
def test_retrieving_epsilon_changes_no_bit_in_1000_steps(run, stored, retrieved):
    first, second = (run(platform, steps=1000) for platform in (stored, retrieved))
    assert first.digest == second.digest != run(retrieved, steps=999).digest
    assert first.simulated_joules != second.simulated_joules


@pytest.mark.parametrize("stored, retrieved", [("rc-acc", "shift-bnn"), ("mn-acc", "mnshift-acc")])
def test_no_two_steps_or_lanes_share_their_epsilon(stored, retrieved):
    """The baseline's ε can be read in its memory, and its twin's LFSRs keep in step with it."""
    requests = (
        Request(network=tiny_network(), platform=name, settings=SETTINGS, steps=1000, log_every=1)
        for name in (stored, retrieved)
    )
    trainers = [Trainer(new_run(request), Progress()) for request in requests]
    image = trainers[0].bench.image
    layer = [layer.name for layer in image.network.layers].index("fc1")
    seen = set()
    for _ in range(1000):
        states = []
        for trainer in trainers:
            trainer.run_chunk()
            states.append(image.region(trainer.bench.memory, image.regions.lfsr_states).tobytes())
        assert states[0] == states[1]
        workspace = image.region(trainers[0].bench.memory, image.regions.workspace)
        lanes = workspace[image.layout.epsilon[layer] :].view("<i2")[: 2 * 8 * 37].reshape(2, -1)
        seen.update(lane.tobytes() for lane in lanes)
    assert len(seen) == 2000


def test_a_step_is_the_step_of_a_functional_run(run):
    images, labels = stripes(3)
    np.savez("three.npz", x_train=images, y_train=labels)
    first = ExampleStream(open_dataset("three.npz", None, None).train, seed=0).take(0, 1)[1]
    np.savez("one.npz", x_train=images[first], y_train=first)
    single = simulate(tiny_network(), settings=SETTINGS, functional=True, data="one.npz")
    assert run(data="three.npz", steps=1).digest == single.digest
    longer = run(steps=40)
    assert longer.simulated_seconds == pytest.approx(40 * single.seconds)
    assert longer.simulated_joules == pytest.approx(40 * single.energy_joules.total)


def test_watching_and_hardware_sizes_change_nothing(run):
    digest = run(steps=30).digest
    assert run(steps=30, eval_every=1, log_every=7, log="log.csv", threads=2).digest == digest
    assert run(steps=30, changes={"spu.count": 1, "nb.kib": 2}).digest == digest
    assert run(steps=30, trace="t.jsonl", trace_level="transaction").digest == digest  # no step is replayed


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"train.schedule": "linear"},
        {"train.schedule_steps": 10},
        {"train.kl_weight": "2^-8"},
        {"train.initial_gain": 0.5},
        {"train.entropy": True},
        {"train.flip": True},
        {"train.shift": 1},
        {"epsilon.decorrelate": True},
        {"format.activation": 6},
    ],
    ids=str,
)
def test_every_setting_takes_effect(run, change):
    assert run(steps=20, changes=change).digest != run(steps=20).digest


def test_schedules():
    def scales(**settings):
        return [Numerics(**settings).rate_scale(step, 8) for step in range(8)]

    assert scales(schedule="halving") == [1, 1, 1, 1, 0.5, 0.5, 0.25, 0.125]
    assert scales(schedule="linear") == [n / 8 for n in range(8, 0, -1)]
    assert scales(schedule="linear", schedule_steps=4) == [1, 0.75, 0.5] + [0.25] * 5
    assert scales(schedule="constant") == [1] * 8


def test_the_smallest_rate_still_fits_a_descriptor():
    numerics = configure(settings={"train.rate": "2^-24"}).for_network(tiny_network()).numerics
    assert numerics.arithmetic(16, 65536, 0, 2**-32).rate_shift <= 62


def test_recipes_make_room_for_the_users_choices():
    def resolved(**settings):
        return Numerics(**settings).resolved(tiny_network(), 8, batch=4)

    assert resolved().rate == 4 * Numerics().resolved(tiny_network(), 8).rate
    assert resolved(rate=0.1).rate == 0.1
    assert resolved(initial_sigma=2**-4).sigma_fraction == 10  # σ is then 64 of at most 127
    assert resolved(initial_sigma=1e-5).sigma_floor == 2**-17
    assert resolved(initial_sigma=2**-18).sigma_fraction == 18
    coarse = resolved(sigma_fraction=7)
    assert coarse.initial_sigma == coarse.sigma_floor == 2**-7
    for sigma in (2**-4, 2**-13):
        with pytest.raises(InputError, match=r"8 bits hold only 0\.000244140625 to 0\.03125"):
            resolved(initial_sigma=sigma, sigma_fraction=12)
    with pytest.raises(InputError, match=r"sigma_floor is 0\.25, above train\.initial_sigma"):
        resolved(sigma_floor=0.25)


def test_recipes_go_by_a_networks_build():
    names = ("b-mlp", "b-lenet", "b-alexnet", "b-vgg", "b-resnet")
    families = [family(load_network(name)) for name in names]
    assert families == ["dense", "convolutional", "large", "large", "residual"]


def test_only_a_dither_per_weight_moves_the_right_share_of_weights_in_one_step():
    """The prior alone pulls each equal weight down by a quarter of its last bit."""

    def shares_moved(dither):
        net = NetworkBuilder("flat")
        net.fc(net.input(1, 1, 500), 2, bias=False)
        settings = {
            "samples": 1,
            "bits": 8,
            "format.weight": 7,
            "train.rate": 2**-4,
            "train.kl_weight": 2**-6,
        }
        config = configure("shift-bnn", settings | {"train.dither": dither, "train.initial_sigma": 2**-12})
        bench = Bench(net.build(), config, functional=True)
        mu = bench.image.parameters(bench.memory)[0]
        for step in range(8):
            mu[:] = 64
            bench.step(step)
            yield float(np.mean(mu == 63))

    assert set(shares_moved("step")) == {0, 1}
    assert list(shares_moved("weight")) == pytest.approx([0.25] * 8, abs=0.01)


def test_validation_replaces_the_test_set(run):
    result = run(validation=0.2, epochs=2).to_json()
    assert (result["steps"], result["validation_examples"], result["test_examples"]) == (144, 18, 0)
    assert result["test_accuracy"] is None
    assert 0 <= result["validation_accuracy"] <= 1


def test_the_log_has_a_row_per_interval_and_epoch(run):
    result = run(steps=200, log="log.csv", log_every=80)
    with open("log.csv", newline="") as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
    assert [(int(row["step"]), bool(row["eval_accuracy"])) for row in rows] == [
        (80, False), (90, True), (160, False), (180, True), (200, True)
    ]  # fmt: skip
    assert float(rows[-1]["eval_accuracy"]) == pytest.approx(result.test_accuracy, abs=1e-6)
    assert float(rows[-1]["rate"]) == pytest.approx(2**-9, rel=1e-5)
    assert float(rows[0]["loss"]) > float(rows[-1]["loss"])


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize(
    "moment",
    [lambda status: status.step >= 33, lambda status: status.step == 90 and status.evaluating is not None],
    ids=["training", "evaluating"],
)
def test_a_resumed_run_equals_an_unbroken_one(run, moment, bits):
    options = {"changes": {"train.flip": True, "train.shift": 1}, "bits": bits, "steps": 200, "log_every": 7}
    whole, handler = run(**options), signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt, match=r"saved a\.ckpt"):
        run(**options, checkpoint="a.ckpt", on_status=ctrl_c_when(moment))
    assert signal.getsignal(signal.SIGINT) is handler
    resumed = train(checkpoint="a.ckpt", resume=True)
    assert 33 <= resumed.resumed_at <= 90
    assert (resumed.digest, resumed.rows) == (whole.digest, whole.rows)


def test_resuming_a_finished_run_reports_it_again(run):
    first, again = run(steps=20, checkpoint="a.ckpt"), train(checkpoint="a.ckpt", resume=True)
    assert (again.digest, again.test_accuracy, again.ms_per_step) == (first.digest, first.test_accuracy, None)


def test_a_longer_run_is_exact_unless_the_rate_has_already_fallen(run):
    fixed = {"train.schedule_steps": 60}
    run(steps=40, changes=fixed, checkpoint="fixed.ckpt")
    longer = train(checkpoint="fixed.ckpt", resume=True, steps=60)
    assert (longer.digest, longer.warnings) == (run(steps=60).digest, ())

    run(steps=40, checkpoint="a.ckpt")
    stretched = train(checkpoint="a.ckpt", resume=True, steps=60)
    assert stretched.digest != longer.digest
    assert "schedule for 40 steps and now follows one for 60" in stretched.warnings[0]


def test_the_twin_platform_may_take_over(run):
    changes = {"train.schedule": "constant", "epsilon.decorrelate": True}
    stored = run("rc-acc", changes, steps=20, checkpoint="a.ckpt")
    mixed, retrieved = (
        train(None, "shift-bnn", checkpoint="a.ckpt", resume=True, steps=40),
        run(None, changes, steps=40),
    )
    assert mixed.digest == retrieved.digest
    assert mixed.simulated_joules == pytest.approx(stored.simulated_joules + retrieved.simulated_joules / 2)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"samples": 3}, "trained with samples=2, and samples=3 would change"),
        ({"settings": {"train.rate": 0.5}}, "trained with train.rate=0.015625"),
        ({"platform": "mn-acc"}, "trained with mapping=rc"),
        ({"platform": "dnn"}, "only one of shift-bnn and dnn samples"),
        ({"network": tiny_network(hidden=9)}, "has other layers"),
        ({"data": "other.npz"}, "other.npz is not the data it trained on"),
        ({"validation": 5}, "held out 0 examples"),
        ({"steps": 9}, "at step 10, past the 9"),
    ],
)
def test_a_conflicting_resume_is_refused_and_loses_nothing(run, tmp_path, options, message):
    write_dataset("other.npz", seed=5)
    run(steps=10, checkpoint="a.ckpt")
    before = (tmp_path / "a.ckpt").read_bytes()
    with pytest.raises(InputError, match=f"a.ckpt: cannot resume: .*{message}"):
        train(checkpoint="a.ckpt", resume=True, **options)
    assert (tmp_path / "a.ckpt").read_bytes() == before


def test_data_may_move(run, tmp_path):
    run(steps=10, checkpoint="a.ckpt")
    (tmp_path / "set.npz").rename("moved.npz")
    with pytest.raises(InputError, match=r"no longer at .*set\.npz; say where it is with data=PATH"):
        train(checkpoint="a.ckpt", resume=True)
    assert train(checkpoint="a.ckpt", resume=True, data="moved.npz", steps=12).steps == 12


def test_overflow_stops_the_run_and_spares_the_checkpoint(run):
    result = run(
        bits=32, steps=900, changes={"train.rate": 1, "train.kl_weight": 1}, checkpoint="a.ckpt", save_every=0
    )
    assert result.diverged
    assert not result.completed
    assert result.steps < 900
    assert "diverged and was stopped" in result.warnings[-1]
    assert np.isfinite(read_checkpoint("a.ckpt").parameters.view("<f4")).all()


@pytest.mark.parametrize(
    "changes, warning",
    [
        ({"train.rate": 1, "train.kl_weight": 1}, "the run is diverging"),
        (
            {"format.activation": 15, "train.initial_gain": 2},
            "of the activations saturate; lower format.activation",
        ),
        ({"format.error": 0, "train.initial_gain": 0.01, "train.rate": "2^-24"}, "has learnt nothing"),
    ],
)
def test_a_sick_run_says_so(run, changes, warning):
    heard = []
    result = run(steps=2000, changes=changes, eval_every=0, on_warning=heard.append)
    assert sum(warning in each for each in heard) == 1
    assert result.warnings == tuple(heard)


def test_a_run_says_what_its_network_leaves_out():
    network = replace(tiny_network(), left_out=("dropout (1 node)",))
    assert "left out: dropout (1 node)" in train(network, steps=1).warnings
    assert not any("left out" in warning for warning in train(tiny_network(), steps=1).warnings)
