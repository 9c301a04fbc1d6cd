"""The values that a release computes, and what it makes of its stored files."""

import hashlib
import shutil
import struct
from pathlib import Path

import numpy as np
import simpy
from release.commands import json_of, leaves

import shiftbnn
from shiftbnn import tlm

WIDTHS = (8, 16, 32)
TWO_ROUNDS = {"samples": 3, "batch": 2, "spu.count": 4}
IMAGE_BASE = 0x8000_0000
IMAGES = {
    "job.bin": ("shift-bnn", {}),
    "job_two_rounds_retrieved.bin": ("shift-bnn", TWO_ROUNDS),
    "job_two_rounds_stored.bin": ("rc-acc", TWO_ROUNDS),
    "job_two_rounds_8_bits.bin": ("mn-acc", TWO_ROUNDS | {"bits": 8}),
    "job_plain_float.bin": ("dnn", {"batch": 3, "spu.count": 2, "bits": 32}),
}
_VARIANTS = (
    {"tile.size": 3},
    {"seed": 7},
    {"epsilon.decorrelate": True, "train.entropy": True},
    {"train.dither": "weight", "train.schedule": "halving", "train.kl_weight": 0},
    {"train.flip": True, "train.shift": 2},
)
_PARAMETERS_AND_WORKSPACE = struct.Struct("<144x4Q")  # an address and a size each, in the descriptor


def digests(platform):
    """Of a step of the network that has every kind of layer, and of the two smallest built-in ones."""
    cases = [("network.toml", TWO_ROUNDS | {"bits": bits}) for bits in WIDTHS]
    cases += [(network, {"samples": 2}) for network in ("b-mlp", "b-lenet")]
    return {
        f"{network} {settings}": shiftbnn.simulate(
            network, platform, settings=settings, functional=True
        ).digest
        for network, settings in cases
    }


def training_digests():
    return {
        str(settings): shiftbnn.train(
            "network.toml", samples=2, steps=4, eval_examples=0, settings=settings
        ).digest
        for settings in _VARIANTS
    }


def run_image(name):
    """In a memory that ends where the image's own workspace does. Returns the digest."""
    platform, settings = IMAGES[name]
    data = Path(name).read_bytes()
    parameters, parameter_bytes, workspace, workspace_bytes = _PARAMETERS_AND_WORKSPACE.unpack_from(data)
    env, size_bytes = simpy.Environment(), workspace + workspace_bytes - IMAGE_BASE
    accelerator = shiftbnn.Accelerator(env, "acc", shiftbnn.configure(platform, settings), memory="host")
    ram, bus = tlm.Memory(env, "ram", size_bytes, latency_ps=50_000), tlm.Router(env, "bus")
    driver = shiftbnn.Driver(env, "cpu", accelerator.irq)
    bus.map(ram.socket, IMAGE_BASE, size_bytes)
    accelerator.memory.bind(bus.add_input())
    driver.socket.bind(accelerator.registers)
    ram.contents[:] = 0xA5
    ram.contents[: len(data)] = np.frombuffer(data, np.uint8)
    status = env.run(env.process(driver.run(IMAGE_BASE)))
    assert not status.error, accelerator.error_reason
    return hashlib.sha256(ram.contents[parameters - IMAGE_BASE :][:parameter_bytes]).hexdigest()


def _resumed():
    result = shiftbnn.train(checkpoint=shutil.copy("training.ckpt", "resumed.ckpt"), resume=True, steps=12)
    return {"digest": result.digest, "resumed_at": result.resumed_at, "accuracy": result.test_accuracy}


def _predictions():
    return json_of("predict training.ckpt --examples 8 --top 3")["predictions"]


def _settings_in(name):
    """A file that spells out every setting must give each the value that it states."""
    return shiftbnn.configure(name).settings()


READINGS = {
    "checkpoint, resumed": _resumed,
    "checkpoint, predicting": _predictions,
    "trace of layers": lambda: json_of("trace layers.jsonl"),
    "trace of transactions": lambda: json_of("trace transactions.jsonl.gz"),
    "network file": lambda: json_of("show network.toml"),
    "network file from show": lambda: json_of("show shown_network.toml"),
    "platform file from show": lambda: _settings_in("shown_platform.toml"),
    **{name: lambda name=name: {"digest": run_image(name)} for name in IMAGES},
}


def reading(name):
    """Without the version of the program that reads."""
    return {path: value for path, value in leaves(READINGS[name]()).items() if path != ".version"}
