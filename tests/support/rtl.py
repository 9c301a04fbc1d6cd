"""Runs the same step on the model and on the RTL. The tests and benchmarks/rtl/checks.py share it."""

import random
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from shiftbnn import NetworkBuilder, simulate
from shiftbnn.components.spu.rtl.design import HDL
from shiftbnn.components.spu.rtl.rtl_spu import RtlSpu
from shiftbnn.platforms.config.parts import PartClasses
from shiftbnn.platforms.host.bench import Bench
from support.random_jobs import feed, fitting_config, random_job, random_machine, random_network

PLATFORMS = ("mn-acc", "mnshift-acc", "rc-acc", "shift-bnn", "rc-acc-plus", "shift-bnn-plus")
LONG_CYCLES = 1000

# Edits of the RTL: (file, old text, new text).
REG_V_FAULT = [("pe.sv", "if (move == LOAD || move == MOVE_UP) reg_v", "if (move == LOAD) reg_v")]
SLOWER_MULTIPLIER = [
    ("pe.sv", "  word_t multiplier;\n", "  word_t multiplier;\n  product_t early_product;\n"),
    ("pe.sv", "    product <= product_t'", "    product <= early_product;\n    early_product <= product_t'"),
    ("spu.sv", ".cycles(5'd6 +", ".cycles(5'd7 +"),
    ("spu.sv", "#(lanes_t, 4) on_the_map_delay", "#(lanes_t, 5) on_the_map_delay"),
]
WRONG_TAP = [("lfsr_pkg.sv", "lfsr.bits[251]", "lfsr.bits[250]")]


class Pair(NamedTuple):
    model: object
    rtl: object

    @property
    def values_agree(self):
        return (self.model.digest, self.model.saturations) == (self.rtl.digest, self.rtl.saturations)

    @property
    def step_error(self):
        model, rtl = (sum(row.compute_cycles for row in run.layers) for run in self)
        return abs(model / rtl - 1)

    @property
    def long_row_errors(self):
        """For each layer and stage of over `LONG_CYCLES`."""
        rows = zip(self.model.layers, self.rtl.layers, strict=True)
        return [
            abs(a.compute_cycles / b.compute_cycles - 1) for a, b in rows if b.compute_cycles > LONG_CYCLES
        ]


def small_network():
    net = NetworkBuilder("small")
    x = net.max_pool(net.relu(net.conv(net.input(2, 10, 10), 4, 3, padding=1, name="conv")), 2)
    net.fc(net.relu(net.conv(x, 18, 3, stride=2)), 4)
    return net.build()


def on_rtl(config, spu=RtlSpu):
    return replace(config, spu_model="rtl", parts=PartClasses(spu=spu))


def random_pair(platform, seed):
    """A random network, with random arithmetic, in buffers that are often tiny."""
    rng = random.Random(seed)
    network = random_network(rng)
    config = fitting_config(network, platform, random_job(rng, 16) | random_machine(rng) | {"tile.size": 4})

    def run(chosen):
        bench = Bench(network, chosen, functional=True)
        feed(bench, seed)
        bench.step()
        return bench.result()

    return Pair(run(config), run(on_rtl(config)))


def counted_events(network, config):
    """The model's and the RTL's counts of 16-bit NB words, GRNG shifts and samples, in conv and FC tiles."""
    model, rtl = [0, 0, 0], [0, 0, 0]

    class Counting(RtlSpu):
        def take_outcomes(self, command, outcomes):
            super().take_outcomes(command, outcomes)
            if command.op.mu is not None:
                activity = self.work(command).activity
                counts = activity.nb_words - activity.partial_sums, activity.grng_shifts, activity.samples
                for kind, count in enumerate(counts):
                    model[kind] += count
                    rtl[kind] += sum(outcome.events[kind] for outcome in outcomes)

    simulate(network, on_rtl(config, Counting), functional=True)
    return model, rtl


def edited_hdl(folder, edits):
    copy = shutil.copytree(HDL, Path(folder, "hdl"))
    for name, old, new in edits:
        text = (copy / name).read_text(encoding="utf-8")
        assert text.count(old) == 1, f"{name} no longer has {old!r} once"
        (copy / name).write_text(text.replace(old, new), encoding="utf-8")
    return copy


def edited_spu(folder, edits):
    return type("EditedSpu", (RtlSpu,), {"hdl": edited_hdl(folder, edits)})


def yosys(script, folder):
    """In a process of its own, since an error in Yosys ends the process."""
    run = "from pyosys.libyosys import *; import sys; d = Design(); [run_pass(c, d) for c in sys.argv[1:]]"
    command = [sys.executable, "-c", run, *script]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


def reversal_is_proved(hdl=HDL):
    """By Yosys's SAT solver, which starts every register without an initial value in every state."""
    names = ("spu_pkg.sv", "lfsr_pkg.sv", "grng.sv", "proofs/reversal.sv")
    script = (
        f"read_slang --top reversal {' '.join(names)}",
        "prep -top reversal; memory_map; async2sync; chformal -lower; opt_clean",
        "select -assert-min 1 t:$assert",
        "sat -seq 3 -prove-asserts",
    )
    done = yosys(script, hdl)
    proved, refuted = (
        f"SAT proof finished - {verdict}" in done.stdout for verdict in ("no model", "model found")
    )
    assert proved != refuted, done.stdout[-2000:] + done.stderr
    return proved
