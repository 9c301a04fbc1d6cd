from dataclasses import replace

import numpy as np
import pytest

from shiftbnn import REGISTERS, ErrorCode, tlm
from shiftbnn.components.controller import registers as regs
from support.bus import read, write
from support.soc import BASE, SMALL, Soc, undisturbed

BUSY, DONE, ERROR, IGNORED = (field.mask for field in regs.STATUS.fields)
PERIOD_PS = 5000


def readable_registers(soc):
    return {name: soc.read(name) for name, each in REGISTERS.items() if each.access is not tlm.Access.WO}


def test_a_driver_can_tell_what_was_built():
    soc = Soc("rc-acc", functional=False)
    assert soc.read("ID").to_bytes(4, "little") == b"SBNN"
    word = soc.read("CAPABILITIES")
    found = {field.name: field.decode(word) for field in regs.CAPABILITIES.fields}
    assert found == {"SPUS": 2, "TILE_SIZE": 2, "BAYESIAN": 1, "RETRIEVES": 0, "FUNCTIONAL": 0}


def test_the_interrupt_is_a_maskable_level_that_a_one_clears():
    soc = Soc()
    soc.write("DESCRIPTOR_LO", BASE % 2**32)
    soc.write("DESCRIPTOR_HI", BASE >> 32)
    soc.write("DOORBELL", 0)
    assert soc.read("STATUS") == BUSY
    soc.env.run()
    assert (soc.read("STATUS"), soc.read("IRQ_STATUS"), soc.acc.irq.level) == (DONE, DONE, False)
    levels = []
    for name, value in (
        ("IRQ_ENABLE", ERROR),
        ("IRQ_ENABLE", DONE),
        ("IRQ_STATUS", ERROR),
        ("IRQ_STATUS", DONE),
    ):
        soc.write(name, value)
        levels.append(soc.acc.irq.level)
    assert levels == [False, True, True, False]


def test_results_are_in_memory_when_the_interrupt_rises():
    (status, digest), _ = undisturbed()
    soc, seen = Soc(), []
    soc.acc.irq.subscribe(lambda level: level and seen.append((soc.now_ps, soc.tap.open, soc.digest)))
    soc.run()
    doorbell_ps = 3 * PERIOD_PS
    assert seen == [(doorbell_ps + status.cycles * PERIOD_PS, 0, digest)]


def test_the_traffic_counters_add_up_to_what_the_memory_saw():
    soc = Soc("rc-acc", SMALL | {"schedule.most_waves": 1})  # so that gradient sums go to memory too
    kinds = vars(soc.run().dram_bytes)
    assert sum(kinds.values()) == sum(length for _, _, length in soc.tap.bursts)
    assert all(kinds.values())


def test_a_doorbell_while_busy_is_flagged_and_changes_nothing():
    expected, _ = undisturbed()
    soc = Soc()
    assert soc.do(soc.driver.start(BASE))
    soc.write("DOORBELL", 1)
    assert (soc.read("STATUS"), soc.read("IRQ_STATUS")) == (BUSY | IGNORED, IGNORED)
    assert not soc.do(soc.driver.start(0xDEAD_0000))
    assert (soc.do(soc.driver.finish()), soc.digest) == expected
    assert soc.read("STATUS") == DONE | IGNORED
    soc.check_quiet()
    soc.check_next_job(expected)
    assert soc.read("STATUS") == DONE


@pytest.mark.parametrize("platform", ["shift-bnn", "rc-acc"])
def test_a_bus_error_on_any_burst_ends_the_job_and_spares_the_next(platform):
    expected, bursts = undisturbed(platform)
    assert {command for command, _, _ in bursts} == {tlm.Command.READ, tlm.Command.WRITE}
    soc = Soc(platform)
    for failing, (_, address, _) in enumerate(bursts):
        soc.reload()
        soc.tap.fails = failing.__eq__
        status = soc.run()
        assert (status.error, status.error_address) == (ErrorCode.BUS_ERROR, address)
        assert soc.read("STATUS") == ERROR
        assert len(soc.tap.bursts) <= failing + soc.acc.config.outstanding
        soc.check_writes()
        soc.check_next_job(expected)


@pytest.mark.parametrize("platform", ["shift-bnn", "rc-acc"])
def test_a_reset_at_any_time_ends_the_job_and_spares_the_next(platform):
    expected, _ = undisturbed(platform)
    soc, cycles = Soc(platform), expected[0].cycles
    for cycle in (*range(1, 4), *range(4, cycles - 2, 41), cycles - 1, cycles + 1):
        soc.reload()
        for name, value in (("DESCRIPTOR_LO", BASE % 2**32), ("DESCRIPTOR_HI", BASE >> 32), ("DOORBELL", 1)):
            soc.write(name, value)
        soc.idle((cycle - 1) * PERIOD_PS)
        resetting = soc.env.process(soc.driver.reset())
        soc.idle(1)
        bursts_before = len(soc.tap.bursts)
        status = soc.do(resetting)
        assert status.error is (ErrorCode.ABORTED if cycle < cycles else ErrorCode.NONE)
        assert len(soc.tap.bursts) == bursts_before
        soc.check_quiet()
        soc.check_writes()
        soc.check_next_job(expected)


def test_a_reset_at_the_very_instant_of_the_doorbell_lets_no_burst_out():
    soc = Soc()
    for name, value in (("DESCRIPTOR_LO", BASE % 2**32), ("DESCRIPTOR_HI", BASE >> 32)):
        soc.write(name, value)
    for name in ("DOORBELL", "CONTROL"):
        soc.env.process(soc.driver.write(REGISTERS[name], 1))
    soc.env.run()
    assert (soc.read("ERROR_CODE"), soc.tap.bursts) == (ErrorCode.ABORTED, [])
    soc.check_next_job(undisturbed()[0])


def test_a_doorbell_is_ignored_until_a_reset_has_drained():
    soc = Soc(latency_ps=1_000_000)
    soc.do(soc.driver.start(BASE))
    soc.write("CONTROL", regs.RESET.mask)
    assert not soc.do(soc.driver.start(BASE))
    assert soc.do(soc.driver.finish()).error is ErrorCode.ABORTED


def test_a_reset_while_idle_restores_every_register():
    soc = Soc()
    fresh = readable_registers(soc)
    soc.do(soc.driver.start(BASE))
    soc.env.run()
    assert soc.acc.irq.level
    soc.write("CONTROL", regs.RESET.mask)
    assert (readable_registers(soc), soc.acc.irq.level) == (fresh, False)


def pulse_reset(soc):
    soc.acc.reset.set(True)
    soc.acc.reset.set(False)


def test_the_reset_input_frees_an_accelerator_whose_memory_never_answers():
    soc = Soc()
    fresh, serve = readable_registers(soc), soc.ram.socket.b_transport

    def hang_in_mid_step(payload, delay_ps):
        if len(soc.tap.bursts) > 10:
            yield soc.env.event()
        return (yield from serve(payload, delay_ps))

    soc.ram.socket.b_transport = hang_in_mid_step
    job = soc.env.process(soc.driver.run(BASE))
    soc.env.run()
    soc.write("CONTROL", regs.RESET.mask)
    soc.env.run()
    assert soc.read("STATUS") == BUSY
    pulse_reset(soc)
    assert readable_registers(soc) == fresh
    soc.do(soc.driver.reset())
    assert soc.do(job).error is ErrorCode.ABORTED
    soc.ram.socket.b_transport = serve
    soc.reload()
    assert (soc.do(soc.driver.run(BASE)), soc.digest) == undisturbed()[0]


@pytest.mark.parametrize("dmi", [False, True])
def test_a_doorbell_straight_after_the_reset_input_gets_its_own_result(dmi):
    (expected, digest), _ = undisturbed()
    soc = Soc(dmi=dmi)
    for cycle in range(0, expected.cycles, 37):
        soc.do(soc.driver.start(BASE))
        soc.idle(cycle * PERIOD_PS)
        pulse_reset(soc)
        soc.reload()
        assert (replace(soc.run(), cycles=expected.cycles), soc.digest) == (expected, digest)


def test_writes_have_no_effect_while_the_reset_input_is_high():
    soc = Soc()
    fresh = readable_registers(soc)
    soc.acc.reset.set(True)
    for name in ("DESCRIPTOR_LO", "IRQ_ENABLE", "DOORBELL"):
        soc.write(name, 6)
    soc.acc.reset.set(False)
    assert (readable_registers(soc), soc.tap.bursts) == (fresh, [])


def test_a_debugger_sees_the_whole_window_and_its_write_masks_the_line():
    soc = Soc()
    soc.do(soc.driver.start(BASE))
    soc.env.run()
    window, debug = read(0, 256), soc.driver.socket.transport_dbg
    assert (debug(window), window.data[:4], window.data[regs.STATUS.offset]) == (256, b"SBNN", DONE)
    assert soc.acc.irq.level
    assert debug(write(regs.IRQ_ENABLE.offset, bytes(1))) == 1
    assert not soc.acc.irq.level


def test_a_memory_that_sets_no_status_is_named_as_the_cause():
    soc = Soc()
    soc.acc.memory.peer.b_transport = lambda payload, delay_ps: (yield soc.wait(1)) or 0
    assert soc.run().error is ErrorCode.BUS_ERROR
    assert f"the read of 176 bytes at {BASE:#x} came back INCOMPLETE" in soc.acc.error_reason


def test_a_new_job_shows_nothing_of_the_last_one():
    soc = Soc()
    assert soc.run(address=0x40).error_address == 0x40
    soc.do(soc.driver.start(BASE))
    assert [soc.read(name) for name in ("ERROR_CODE", "ERROR_ADDRESS_LO", "CYCLES_LO")] == [0, 0, 0]


@pytest.mark.parametrize("label", [3, -2, 2**31 - 1])
def test_a_bad_label_in_the_last_round_leaves_the_parameters_alone(label):
    soc = Soc(settings=SMALL | {"batch": 2})
    soc.image.region(soc.memory, soc.image.regions.labels).view("<i4")[1] = label
    before = soc.digest
    assert (soc.run().error, soc.digest) == (ErrorCode.BAD_LABEL, before)
    fresh = Soc(settings=SMALL | {"batch": 2})
    soc.check_next_job((fresh.run(), fresh.digest))


@pytest.mark.parametrize("state", [0, 5, 11])
def test_an_all_zero_lfsr_state_is_named(state):
    soc = Soc()
    states = soc.image.regions.lfsr_states
    soc.image.region(soc.memory, states).reshape(12, 32)[state] = 0
    before, status = soc.digest, soc.run()
    assert (status.error, status.error_address) == (ErrorCode.BAD_LFSR_STATE, states.address + 32 * state)
    assert soc.digest == before
    soc.check_next_job(undisturbed()[0])


def test_buffers_that_hold_no_tile_stop_the_job_before_it_writes():
    soc = Soc(settings=SMALL | {"wpb.kib": 0.01})
    assert (soc.run().error, soc.writes) == (ErrorCode.BUFFER_TOO_SMALL, [])
    assert "wpb.kib" in soc.acc.error_reason


def test_arbitrary_register_writes_leave_the_accelerator_usable():
    soc, random = Soc(), np.random.default_rng(0)
    values = {
        "DESCRIPTOR_LO": [BASE % 2**32] * 3 + [2**32 - 4],
        "DESCRIPTOR_HI": [BASE >> 32] * 3 + [2**32 - 1],
    }
    writable = [name for name, each in REGISTERS.items() if each.access is not tlm.Access.RO]
    for name in random.choice(writable, 600):
        soc.write(name, int(random.choice(values.get(name, [0, 1, 2, 6, 2**32 - 1]))))
        soc.idle(int(random.choice([0, 1, 50_000, 2_000_000])))
    soc.do(soc.driver.reset())
    assert soc.writes
    soc.check_writes()
    soc.check_next_job(undisturbed()[0])
