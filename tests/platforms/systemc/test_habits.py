"""What real virtual platforms do to the accelerator, and what their users ask of it."""

import json
from functools import cache

import numpy as np
import pytest
import simpy

from shiftbnn import REGISTERS, Accelerator, Driver, ErrorCode, JobImage, configure, simulate, tlm
from shiftbnn.workloads.formats.toml import network_to_toml
from support.soc import BASE, SMALL, Soc, load, tiny_network, undisturbed
from support.systemc import FINISH, interrupt_ps, read, run_host, start, write

OK = tlm.Status.OK.value
SUCCESS = ("read", OK, ErrorCode.NONE)
NEXT_JOB = f"load job {BASE} {start()} {FINISH} save after"
SHORT_BURSTS = {"dma.max_burst_bytes": 32, "dma.outstanding": 3, "dma.aligned_bursts": True}


@cache
def right_bytes():
    soc = Soc()
    soc.run()
    return soc.memory.tobytes()


@pytest.fixture
def is_right(tmp_path):
    return lambda name="after": (tmp_path / name).read_bytes() == right_bytes()


def test_on_a_memory_with_only_a_latency_retrieving_epsilon_gains_about_what_it_gains_alone(
    executable, tmp_path
):
    hosted, alone = [], []
    for platform in ("rc-acc", "shift-bnn"):
        image = JobImage("b-mlp", platform, base=BASE)
        descriptor = np.zeros(image.descriptor_bytes, np.uint8)
        image.write_descriptor(descriptor)
        descriptor.tofile(tmp_path / "job")
        script = f"load job {BASE} grow {image.size_bytes} {start()} irq {read('CYCLES_LO')}"
        hosted.append(run_host(executable, tmp_path, script, platform=platform, functional=0).answers[1][2])
        alone.append(simulate("b-mlp", platform).cycles)
    assert hosted[0] / hosted[1] == pytest.approx(alone[0] / alone[1], rel=0.25)


def test_a_non_blocking_memory_gets_aligned_bursts_and_may_answer_in_any_legal_way(host, is_right):
    """The memory asserts the exclusion rules, and acquires each payload."""
    jobs = (f"style {style} {NEXT_JOB}{style}" for style in range(1, 6))
    done = host(f"{NEXT_JOB}0 bursts", *jobs, "unaligned", non_blocking=1, grants_dmi=1, **SHORT_BURSTS)
    soc = Soc(settings=SMALL | SHORT_BURSTS)
    assert done.answers[:3] == [("irq", interrupt_ps(soc)), SUCCESS, ("bursts", len(soc.tap.bursts), 32, 3)]
    assert done.answers[-1] == ("unaligned", 0)
    assert all(is_right(f"after{style}") for style in range(6))


def test_a_target_may_keep_payloads_and_their_data(host, is_right):
    done = host("keeps", NEXT_JOB, "kept", NEXT_JOB, "kept")
    assert done.answers[2] == done.answers[5] == ("kept", len(undisturbed()[1]))
    assert is_right()


def test_dmi_replaces_the_bursts_and_changes_neither_time_nor_bytes(host, is_right):
    settings = SHORT_BURSTS | {"dma.width_bits": 32}
    done = host(NEXT_JOB, "bursts", grants_dmi=1, **settings)
    header_bursts = 6  # their answers bring the hint
    assert done.answers[:2] == [("irq", interrupt_ps(Soc(settings=SMALL | settings))), SUCCESS]
    assert (done.answers[2][1], is_right()) == (header_bursts, True)


def test_dmi_that_comes_and_goes_changes_no_value(host, is_right):
    done = host(start(), "wait 400 dmi 0 wait 400 dmi 1 " * 5, FINISH, "bursts save after", grants_dmi=1)
    assert 2 < done.answers[2][1] < len(undisturbed()[1])
    assert is_right()


def test_a_memory_that_sets_no_status_is_named_or_forgiven(host, is_right):
    message = f"BUS_ERROR: the read of 176 bytes at {BASE:#x} came back INCOMPLETE"
    printed = host("sets_no_status", start(), FINISH).stdout
    assert message in printed and "incomplete_is_ok" in printed
    assert host("sets_no_status", NEXT_JOB, incomplete_is_ok=1).answers[1] == SUCCESS
    assert is_right()


@pytest.mark.parametrize("non_blocking", [0, 1])
def test_a_failed_burst_is_reported_with_its_address_and_status(host, is_right, non_blocking):
    script = f"fail 1 {start()} {FINISH} {read('ERROR_ADDRESS_LO')} {NEXT_JOB}"
    done = host(script, non_blocking=non_blocking, **SHORT_BURSTS)
    assert done.answers[1:3] == [("read", OK, ErrorCode.BUS_ERROR), ("read", OK, BASE % 2**32 + 32)]
    assert f"the read of 32 bytes at {BASE + 32:#x} got ADDRESS_ERROR" in done.stdout
    assert is_right()


@pytest.mark.parametrize(("waits", "waited_ps", "delay_ps"), [(1, 700_000, 5000), (0, 0, 705_000)])
def test_registers_wait_out_a_delay_or_only_add_to_it(host, waits, waited_ps, delay_ps):
    assert host("ahead 0 700", registers_wait=waits).answers == [("ahead", waited_ps, delay_ps)]


def test_a_host_may_reset_or_kill_the_dma_threads_in_mid_burst(host, is_right):
    def interrupted(how):
        return f"hang 9 {start()} wait 20000 {how} recover {FINISH} {NEXT_JOB}"

    done = host(interrupted("reset_threads"), interrupted("kill_threads"))
    assert done.answers[1::2] == [("read", OK, ErrorCode.BUS_ERROR), SUCCESS] * 2
    assert is_right()


@pytest.mark.parametrize("non_blocking", [0, 1])
def test_the_reset_input_needs_no_answer_from_the_memory_and_ignores_a_late_one(host, is_right, non_blocking):
    stuck = f"hang 9 {start()} wait 20000 {write('CONTROL', 1)} wait 20000 {read('STATUS')}"
    reset = f"reset 1 {write('DOORBELL', 1)} reset 0 {read('STATUS')} line recover load job {BASE}"
    done = host(
        stuck, reset, start(), "wait 1000 answer_late", FINISH, "save after", non_blocking=non_blocking
    )
    assert done.answers[:3] == [("read", OK, 1), ("read", OK, 0), ("line", 0)]
    assert (done.answers[-1], is_right()) == (SUCCESS, True)


def test_a_debugger_and_a_64_bit_cpu_can_use_the_registers(host):
    by_lanes = start().replace("write", "lane")
    done = host("peek 0 256 peek 1 1", by_lanes, "irq", f"poke {REGISTERS['IRQ_ENABLE'].offset} 0 line")
    assert done.answers == [
        ("peek", 256, int.from_bytes(b"SBNN", "little")),
        ("peek", 1, ord("B")),
        ("irq", interrupt_ps(Soc())),
        ("line", 0),
    ]


def test_its_own_ddr3_layers_and_trace_are_those_of_a_simpy_host(executable, tmp_path):
    network, config = tiny_network(), configure("rc-acc", SMALL)
    (tmp_path / "tiny.toml").write_text(network_to_toml(network), "utf-8")
    image, env = JobImage(network, config), simpy.Environment()
    memory = np.zeros(image.data_bytes, np.uint8)
    load(image, memory)
    memory.tofile(tmp_path / "job")
    acc = Accelerator(env, "acc", config, layer_names=[layer.name for layer in network.layers])
    driver = Driver(env, "cpu", acc.irq)
    driver.socket.bind(acc.registers)
    acc.ddr3.storage[: len(memory)] = memory
    status = env.run(env.process(driver.run(0)))

    script = f"load job 0 ddr3_poke {start(0)} {FINISH} layers ddr3_read save read"
    options = {
        "ddr3_bytes": 1 << 20,
        "network": "tiny.toml",
        "trace": "t.jsonl",
        "trace_level": "transaction",
    }
    again = "load job 0 ddr3_peek save peeked load job 0 ddr3_write load read 0 ddr3_peek save written"
    done = run_host(executable, tmp_path, script, again, platform="rc-acc", **SMALL, **options)

    digests = [image.digest(np.fromfile(tmp_path / name, np.uint8)) for name in ("read", "peeked", "written")]
    assert digests == [image.digest(acc.ddr3.storage)] * 2 + [image.digest(memory)]
    (_, irq_ps), _, (_, read_status, read_ps) = done.answers[1:4]
    assert (read_status, read_ps - irq_ps > len(memory) / 25.6e9 * 1e12) == (OK, True)
    assert [line.split()[1:] for line in done.stdout.splitlines() if line.startswith("layer ")] == [
        [
            *map(str, (row.name, row.kind, row.stage, row.cycles, row.compute_cycles, row.macs)),
            *map(str, (row.stall_cycles.features, row.dram_bytes.total, f"{row.energy_joules.total:.17g}")),
        ]
        for row in acc.layers
    ]
    header, *records = map(json.loads, (tmp_path / "t.jsonl").read_text("utf-8").splitlines())
    assert (header["network"], header["platform"], records[-1]["type"]) == ("tiny", "rc-acc", "end")
    assert [each["cycles"] for each in records if each["type"] == "step"] == [status.cycles]
    assert {"ddr3", "spu", "layer"} <= {each["type"] for each in records}
