"""The C driver, compiled for this machine and bound to a SimPy SoC."""

import ctypes
import subprocess
from ctypes import byref, c_double, c_float, c_size_t, c_uint32, c_uint64
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from shiftbnn import REGISTERS, ErrorCode, NetworkBuilder, train
from shiftbnn.cli.main import main
from shiftbnn.components.controller.descriptor import HEADER
from shiftbnn.platforms.config.numerics import MOST_STEPS, SCHEDULES
from shiftbnn.platforms.systemc import INCLUDE_FOLDER
from support.needs import program
from support.soc import BASE, FILL, SMALL, Soc

NO_DEVICE, BUSY, NO_ROOM = -1, -2, -3
NAMES = {register.offset: name for name, register in REGISTERS.items()}
WARNINGS = ("-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror")
SOURCE = Path(__file__).with_name("firmware.c")


@cache
def residual_network():
    net = NetworkBuilder("residual")
    first = net.relu(net.conv(net.input(2, 7, 6), 4, 3, stride=2, padding=1))
    net.fc(net.max_pool(net.relu(net.add(first, net.conv(first, 4, 1))), 2, stride=1), 3)
    return net.build()


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("driver") / "firmware.so"
    flags = ["-std=c11", "-O2", *WARNINGS, "-shared", "-fPIC", f"-I{INCLUDE_FOLDER}"]
    subprocess.run([program("gcc"), *flags, SOURCE, "-o", path], check=True)
    return ctypes.CDLL(str(path))


def connect(library, platform="shift-bnn", changes=None):
    soc = Soc(platform, SMALL | {"batch": 2} | (changes or {}), residual_network(), dmi=True)

    def read(offset):
        soc.idle(1_000_000)  # so that polling takes few turns
        return soc.read(NAMES[offset])

    soc.bus_functions = {
        "read_register": ctypes.CFUNCTYPE(c_uint32, c_uint32)(read),
        "write_register": ctypes.CFUNCTYPE(None, c_uint32, c_uint32)(
            lambda at, word: soc.write(NAMES[at], word)
        ),
    }
    for name, function in soc.bus_functions.items():
        ctypes.c_void_p.in_dll(library, name).value = ctypes.cast(function, ctypes.c_void_p).value
    ctypes.c_void_p.in_dll(library, "memory").value = soc.memory.ctypes.data
    c_uint64.in_dll(library, "memory_base").value = BASE
    assert library.probe(0) == 0
    return soc


def build(library, soc, room_bytes):
    header = soc.memory[20:64].tobytes()
    soc.memory[:] = FILL
    return library.build(c_size_t(room_bytes), header, c_uint32(soc.image.arithmetic().dither_stride))


@pytest.mark.parametrize(("platform", "bits"), [("shift-bnn", 16), ("rc-acc", 8), ("dnn", 32)])
def test_it_builds_and_seeds_the_job_that_python_does(library, platform, bits):
    soc = connect(library, platform, {"bits": bits, "seed": 2**63 + 5})
    image, expected = soc.image, soc.memory.copy()
    assert build(library, soc, image.size_bytes) == 0
    library.seed(c_uint64(2**63 + 5))
    library.set_step(c_double(image.config.numerics.rate), 0, 1, 0)
    assert soc.memory[: image.descriptor_bytes].data == expected[: image.descriptor_bytes].data
    assert np.array_equal(*(image.region(each, image.regions.lfsr_states) for each in (soc.memory, expected)))


@pytest.mark.parametrize("room_bytes", [100, 300, 600, 3000])
def test_a_job_that_does_not_fit_is_refused_and_stays_within_its_room(library, room_bytes):
    soc = connect(library)
    assert build(library, soc, room_bytes) == NO_ROOM
    assert (soc.memory[room_bytes:] == FILL).all()


def test_its_rates_and_dithers_are_those_of_train(library):
    soc = connect(library)

    @settings(max_examples=300)
    @given(
        rate=st.floats(2**-24, 1),
        decay=st.sampled_from(list(SCHEDULES)),
        steps=st.integers(1, 50) | st.integers(1, MOST_STEPS),
        step=st.integers(0, 60) | st.integers(0, MOST_STEPS - 1),
        lanes=st.integers(1, 65536),
    )
    @example(rate=4097 / 8192, decay="constant", steps=1, step=0, lanes=1)  # half, down to even
    @example(rate=8191 / 8192, decay="constant", steps=1, step=0, lanes=1)  # half, up to 2^12
    @example(rate=2**-24, decay="linear", steps=MOST_STEPS, step=MOST_STEPS - 1, lanes=16)  # the lowest
    def check(rate, decay, steps, step, lanes):
        numerics = replace(soc.image.config.numerics, rate=rate, schedule=decay)
        expected = numerics.arithmetic(16, lanes, step, numerics.rate_scale(step, steps))
        soc.memory[20:28].view("<u4")[:] = lanes, 1
        library.set_step(c_double(rate), list(SCHEDULES).index(decay), c_uint32(steps), c_uint32(step))
        found = HEADER.unpack(soc.memory)
        for name in ("rate_multiplier", "rate_shift", "dither"):
            assert found[name] == getattr(expected, name)

    check()


def test_it_trains_and_infers_by_polling(library):
    soc, fed = connect(library), c_uint32()
    image, numerics = soc.image, soc.image.config.numerics
    for step in range(3):
        image.write_descriptor(soc.memory, step, numerics.rate_scale(step, 3))
        soc.run()
    expected = soc.digest
    soc.reload()
    assert (library.train(c_double(numerics.rate), 3, byref(fed)), fed.value, soc.digest) == (0, 3, expected)

    likeliest, loss = c_uint32(), c_float()
    assert (library.infer(1, byref(likeliest), byref(loss)), soc.digest) == (0, expected)
    means = image.reports(soc.memory)[1].mean(axis=0)
    assert (loss.value, likeliest.value) == (pytest.approx(means[0]), means[1:].argmax())


def test_it_takes_a_checkpoint_on_to_the_digest_of_train(library, tmp_path):
    soc, saved = connect(library), tmp_path / "run.ckpt"
    recipe = SMALL | {"batch": 2, "train.schedule": "halving", "train.schedule_steps": 6, "train.flip": True}
    train(residual_network(), settings=recipe, steps=2, checkpoint=saved)
    expected = train(residual_network(), settings=recipe, steps=7).digest
    paths = tmp_path / "job", tmp_path / "examples"
    command = ["systemc", "image", saved, paths[0], "--steps", 7, "--examples", paths[1], "--base", BASE]
    assert main(list(map(str, command))) == 0

    job, examples = (np.fromfile(path, np.uint8) for path in paths)
    file = soc.memory[soc.image.size_bytes :][: len(examples)]
    for more_steps, error in ((0, ErrorCode.NONE), (1, ErrorCode.BAD_DESCRIPTOR)):
        soc.memory[: len(job)], file[:] = job, examples
        assert (library.train_on(ctypes.c_void_p(file.ctypes.data), more_steps), soc.digest) == (
            error,
            expected,
        )


def test_errors_come_back_as_codes(library):
    soc, fed = connect(library), c_uint32()
    assert library.probe(4) == NO_DEVICE
    assert (library.start(), library.start()) == (0, BUSY)
    library.reset()
    soc.image.labels(soc.memory)[0] = 3
    assert (library.train(c_double(0.01), 5, byref(fed)), fed.value) == (ErrorCode.BAD_LABEL, 1)


@pytest.mark.parametrize("machine", ["-march=rv32i -mabi=ilp32 -O0", "-march=rv64gc -mabi=lp64d -Os"])
def test_it_links_without_a_c_library(tmp_path, machine):
    (tmp_path / "all.c").write_text("#include <shiftbnn/driver.h>\n")
    flags = ["-ffreestanding", "-nostdlib", "-fkeep-inline-functions", "-Wl,-e0", *WARNINGS, *machine.split()]
    command = [program("riscv64-unknown-elf-gcc"), *flags, f"-I{INCLUDE_FOLDER}", "all.c", "-lgcc"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert b"sbnn_train" in (tmp_path / "a.out").read_bytes()
