"""The bridge, under a C++ host that obeys a script."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

from shiftbnn import REGISTERS, ErrorCode, tlm
from shiftbnn.platforms.systemc import wire
from support.soc import BASE, SMALL, Soc, undisturbed
from support.systemc import FINISH, interrupt_ps, read, start, write

OK, FAILED = tlm.Status.OK.value, tlm.Status.GENERIC_ERROR.value


@pytest.mark.parametrize(
    ("script", "options"),
    [("", {"resolution_fs": 1}), ("", {"resolution_fs": 10**6}), ("waits", {})],
    ids=["femtoseconds", "nanoseconds", "a memory that waits"],
)
def test_both_hosts_agree_on_the_time_and_on_every_byte(host, tmp_path, script, options):
    limits = {"dma.max_burst_bytes": 32, "dma.outstanding": 3}
    soc = Soc(settings=SMALL | limits)
    done = host(script, start(), FINISH, "bursts save after", **limits, **options)
    assert done.answers[:2] == [("irq", interrupt_ps(soc)), ("read", OK, ErrorCode.NONE)]
    assert done.answers[2] == ("bursts", len(soc.tap.bursts), 32, 3 if script == "waits" else 1)
    assert np.array_equal(np.fromfile(tmp_path / "after", np.uint8), soc.memory)


def test_a_timing_run_takes_the_same_time(host):
    assert host(start(), "irq", functional=0).answers == [("irq", interrupt_ps(Soc()))]


def test_each_mishap_ends_in_its_status_and_the_next_job_is_right(host, tmp_path):
    _, bursts = undisturbed()
    first_write = [command for command, _, _ in bursts].index(tlm.Command.WRITE)
    reset = f"{write('CONTROL', 1)} {write('IRQ_ENABLE', 6)}"
    mishaps = [
        (start(BASE + 8), ErrorCode.BAD_DESCRIPTOR),
        (start(0), ErrorCode.BUS_ERROR),
        (f"fail {first_write} {start()}", ErrorCode.BUS_ERROR),
        (f"{start()} {reset}", ErrorCode.ABORTED),
        (f"waits {start()} wait 3000 {reset}", ErrorCode.ABORTED),
        (f"{start()} {write('DOORBELL', 1)}", ErrorCode.NONE),
    ]
    next_job = f"load job {BASE} {start()} {FINISH}"
    done = host(
        *(
            f"load job {BASE} {each} {FINISH} {next_job} save {index}"
            for index, (each, _) in enumerate(mishaps)
        )
    )
    codes = [answer[2] for answer in done.answers if answer[0] == "read"]
    assert codes == [code for _, error in mishaps for code in (error, ErrorCode.NONE)]
    soc = Soc()
    soc.run()
    for index in range(len(mishaps)):
        assert np.array_equal(np.fromfile(tmp_path / str(index), np.uint8), soc.memory)
    assert "Warning: shiftbnn/job: host.acc: BAD_DESCRIPTOR: the descriptor starts with" in done.stdout
    assert done.returncode == 0


def test_register_accesses_get_the_statuses_of_the_bank(host):
    magic = int.from_bytes(b"SBNN", "little")
    assert host("read 0 read 2 write 0 1 long 0 peek 4096 4").answers == [
        ("read", OK, magic),
        ("read", tlm.Status.ADDRESS_ERROR.value, 0),
        ("write", tlm.Status.COMMAND_ERROR.value, 1),
        ("long", tlm.Status.ADDRESS_ERROR.value, 0),
        ("peek", 0, 0),
    ]


@pytest.mark.parametrize("before", ["", f"waits {start()} wait 2000"], ids=["idle", "in mid-step"])
def test_the_childs_death_is_an_error(host, before):
    done = host(before, f"signal {signal.SIGKILL:d}", "irq" if before else read("ID"))
    assert "Error: shiftbnn/bridge: host.acc: the Python process was killed by signal 9" in done.stdout
    assert (done.returncode, done.answers) == (1, [])


def test_a_host_that_carries_on_after_the_error_is_woken(host):
    done = host(start(), f"wait 2000 signal {signal.SIGKILL:d} irq", read("STATUS"), carries_on=1)
    assert [done.answers[0][0], done.answers[1]] == ["irq", ("read", FAILED, 0)]
    assert done.stdout.count("Error: shiftbnn/bridge") == 1


def test_an_interrupt_from_the_keyboard_is_left_to_the_host(host):
    assert host(f"signal {signal.SIGINT:d}", read("STATUS")).answers == [("read", OK, 0)]


def test_a_silent_child_is_an_error(host, tmp_path):
    silent = tmp_path / "silent"
    silent.write_text("#!/bin/sh\nexec sleep 1000\n")
    silent.chmod(0o755)
    assert "did not answer within timeout_seconds" in host(python=silent, timeout=1).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"python": "/no/python"}, "cannot start /no/python: No such file or directory"),
        ({"python": "false"}, "the Python process exited with status 1"),
        ({"network": "b-lenit"}, "unknown network 'b-lenit'"),
        ({"trace": "job"}, "job exists and is not a trace"),
        ({"spu.cuont": 4}, "unknown key 'spu.cuont'; did you mean 'spu.count'?"),
    ],
)
def test_a_child_that_cannot_start_says_why(host, options, message):
    done = host(**options)
    assert f"Error: shiftbnn/bridge: host.acc: {message}" in done.stdout
    assert done.returncode == 1


def test_a_host_built_with_the_first_headers_is_still_served():
    """Its requests and replies had today's sizes. It is sent plain bursts."""
    ours, theirs = socket.socketpair()
    command = [sys.executable, "-m", "shiftbnn.platforms.systemc", "1", "rc-acc", "1", "1"]
    child = subprocess.Popen(
        [*command, "dma.max_burst_bytes", "128"],
        close_fds=False,
        preexec_fn=lambda: os.dup2(theirs.fileno(), wire.SOCKET_FD),
    )
    theirs.close()
    with ours, ours.makefile("rwb") as stream:

        def reply_to(now_ps, kind, address=0, word=b""):
            stream.write(wire.REQUEST.pack(now_ps, address, 0, kind, 1, len(word), 0, 0, 0) + word)
            stream.flush()
            return wire.Reply(*wire.REPLY.unpack(stream.read(40)))

        hello = wire.Reply(*wire.REPLY.unpack(stream.read(40)))
        assert (hello.value, hello.data_bytes) == (8, 0)
        reply = reply_to(0, wire.Kind.TRANSPORT, REGISTERS["DOORBELL"].offset, bytes(4))
        assert (reply.transfers, wire.BURST.unpack(stream.read(32))) == (1, (0, 0, 0, 128, 0))
        reply = reply_to(reply.next_event_ps, wire.Kind.ADVANCE)
        assert (reply.transfers, wire.BURST.unpack(stream.read(32))) == (1, (1, 128, 0, 48, 0))
    assert child.wait() == 0


def test_a_host_built_with_newer_headers_is_told_to_rebuild():
    command = [sys.executable, "-m", "shiftbnn.platforms.systemc", str(wire.VERSION + 1)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "rebuild the host" in done.stderr
