import struct

import pytest
import simpy

from shiftbnn.tlm.payload import Status, Strides
from shiftbnn.tlm.registers import Access, Field, Register, RegisterBank
from support.bus import Driver, read, write

MODE = Field("MODE", 4, 2, "")
CONTROL = Register("CONTROL", 0, Access.RW, "", fields=(Field("ON", 0, 1, ""), MODE))
SCRATCH = Register("SCRATCH", 4, Access.RW, "", reset=7)
ID = Register("ID", 8, Access.RO, "", reset=0x11223344)
PENDING = Register("PENDING", 12, Access.W1C, "", reset=0b111)
DOORBELL = Register("DOORBELL", 20, Access.WO, "")
ALL = (CONTROL, SCRATCH, ID, PENDING, DOORBELL)


def words(*values):
    return struct.pack(f"<{len(values)}I", *values)


@pytest.fixture
def bank():
    return RegisterBank(simpy.Environment(), "regs", ALL, 32, access_ps=5)


@pytest.fixture
def cpu(bank):
    return Driver(bank.env, bank.socket)


def test_one_access_covers_consecutive_registers_and_reserved_bits_stay_zero(bank, cpu):
    cpu.run(write(0, words(0xFFFFFFFF, 9)))
    assert cpu.run(read(0, 12)).data == words(0x31, 9, 0x11223344)
    assert MODE.decode(bank[CONTROL]) == 3
    bank.reset()
    assert (bank[CONTROL], bank[SCRATCH]) == (0, 7)


def test_writing_ones_clears_them_before_the_model_is_told(bank, cpu):
    seen = []
    bank.on_write(PENDING, lambda value: seen.append((value, bank[PENDING])))
    cpu.run(write(12, words(0b1010)))
    assert seen == [(0b1010, 0b101)]


def test_a_write_acts_at_its_effective_time(bank, cpu):
    rung = []
    bank.on_write(DOORBELL, lambda value: rung.append(bank.now_ps))
    cpu.run(write(20, words(1)), delay_ps=100)
    assert (rung, bank.now_ps) == ([100], 105)


@pytest.mark.parametrize(
    ("payload", "status"),
    [
        (write(2, words(1)), Status.ADDRESS_ERROR),
        (write(16, words(1)), Status.ADDRESS_ERROR),
        (write(12, words(1, 1, 1)), Status.ADDRESS_ERROR),
        (write(0, bytes(6)), Status.BURST_ERROR),
        (write(4, b""), Status.BURST_ERROR),
        (write(0, words(1, 1), streaming_width=4), Status.BURST_ERROR),
        (write(0, words(1, 1), extensions={Strides: Strides(4, ((2, 12),))}), Status.BURST_ERROR),
        (write(4, words(1), byte_enables=b"\xff\1"), Status.BYTE_ENABLE_ERROR),
        (write(4, words(1, 1)), Status.COMMAND_ERROR),
        (read(20, 4), Status.COMMAND_ERROR),
    ],
)
def test_a_guests_mistake_gets_a_status_and_has_no_effect(bank, cpu, payload, status):
    for register in ALL:
        bank.on_write(register, lambda value: pytest.fail("called back"))
    assert cpu.run(payload).status is status
    assert [bank[register] for register in ALL] == [register.reset for register in ALL]


def test_part_of_a_register_can_be_read_and_written(bank, cpu):
    assert cpu.run(read(9, 2)).data == b"\x33\x22"
    cpu.run(write(6, b"\xaa"))
    cpu.run(write(4, words(0x01020304), byte_enables=b"\0\xff\0\0"))
    cpu.run(write(13, b"\xff"))
    assert (bank[SCRATCH], bank[PENDING]) == (0x00AA0307, 0b111)


def test_a_64_bit_cpu_may_enable_one_lane_whatever_lies_in_the_other(bank, cpu):
    low, high = b"\xff" * 4 + bytes(4), bytes(4) + b"\xff" * 4
    rung = []
    bank.on_write(DOORBELL, rung.append)
    assert cpu.run(write(16, words(1, 2), byte_enables=high)).status is Status.OK  # beside a gap
    assert cpu.run(write(8, words(1, 2), byte_enables=high)).status is Status.OK  # beside an RO register
    assert (rung, bank[PENDING]) == ([2], 0b101)
    assert cpu.run(read(8, 8, byte_enables=low)).data == words(0x11223344, 0xEEEEEEEE)


def test_a_bank_that_does_not_wait_acts_at_once_and_adds_to_the_delay():
    bank = RegisterBank(simpy.Environment(), "regs", ALL, 32, access_ps=5, waits=False)
    with pytest.raises(StopIteration) as stop:
        next(bank.socket.b_transport(write(4, words(9)), 100))
    assert (stop.value.value, bank[SCRATCH]) == (105, 9)


def test_a_debugger_reads_any_bytes_of_the_window(cpu):
    assert cpu.peek(0, 64) == words(0, 7, 0x11223344, 0b111, 0, 0, 0, 0)
    assert (cpu.peek(9, 1), cpu.peek(11, 2), cpu.peek(32, 4)) == (b"\x33", b"\x11\x07", b"")


def test_a_debugger_writes_up_to_a_register_that_it_may_not_and_calls_only_those_who_asked(bank, cpu):
    seen = []
    bank.on_write(SCRATCH, lambda value: pytest.fail("called back"))
    bank.on_write(SCRATCH, seen.append, debug=True)
    assert cpu.socket.transport_dbg(write(5, bytes([5] * 9))) == 3
    assert (seen, bank[ID]) == ([0x05050507], ID.reset)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda bank: Field("F", 30, 3, ""), "3 bits from bit 30"),
        (lambda bank: MODE.encode(4), "4 does not fit 2 bits"),
        (lambda bank: Register("R", 2, Access.RW, ""), "offset 0x2"),
        (lambda bank: Register("R", 0, Access.RW, "", reset=-1), "reset value"),
        (
            lambda bank: Register("R", 0, Access.RW, "", fields=(MODE, Field("F", 5, 1, ""))),
            "MODE and F overlap",
        ),
        (lambda bank: RegisterBank(bank, "b", [ID], 8, 0), "regs.b: ID lies outside"),
        (lambda bank: RegisterBank(bank, "b", [ID, ID], 16, 0), "both at 0x8"),
        (lambda bank: bank.__setitem__(ID, 1 << 32), "32 bits of ID"),
        (lambda bank: bank[Register("OTHER", 0, Access.RW, "")], "regs has no register OTHER"),
    ],
)
def test_a_modellers_mistake_raises(bank, mistake, message):
    with pytest.raises((ValueError, KeyError), match=message):
        mistake(bank)
