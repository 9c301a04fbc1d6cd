"""The accelerator inside somebody else's SimPy model."""

from functools import cache

import numpy as np
import pytest
import simpy

from shiftbnn import Accelerator, Ddr3, Driver, ErrorCode, InputError, JobImage, configure, simulate, tlm
from support.soc import BASE, FILL, SMALL, Soc, load, tiny_network, undisturbed


@cache
def tiny_digest(platform):
    return simulate(tiny_network(), platform, settings=SMALL, functional=True).digest


@pytest.mark.parametrize("platform", ["shift-bnn", "rc-acc"])
def test_b_lenet_out_of_a_hosts_memory_equals_a_functional_run(platform):
    result, soc = simulate("b-lenet", platform, functional=True), Soc(platform, {}, "b-lenet")
    status = soc.run()
    assert (soc.digest, soc.image.loss(soc.memory)) == (result.digest, result.loss)
    assert (status.error, status.macs, status.dram_bytes) == (ErrorCode.NONE, result.macs, result.dram_bytes)
    assert sum(layer.cycles for layer in soc.acc.layers) == status.cycles
    soc.check_writes()
    assert (soc.memory[soc.image.size_bytes :] == FILL).all()


@pytest.mark.parametrize("platform", ["shift-bnn", "rc-acc", "mn-acc", "mnshift-acc", "dnn"])
def test_every_platform_takes_the_same_course_with_and_without_data(platform):
    (status, digest), bursts = undisturbed(platform)
    timed = Soc(platform, functional=False)
    before = timed.ram.contents.copy()
    assert (timed.run(), timed.tap.bursts) == (status, bursts)
    assert np.array_equal(timed.ram.contents, before)
    assert digest == tiny_digest(platform)


@pytest.mark.parametrize("ram", [{"latency_ps": 55_000}, {"bytes_per_second": 1e9}])
def test_a_slower_memory_lengthens_the_step_and_changes_no_value(ram):
    (status, digest), _ = undisturbed()
    soc = Soc(**ram)
    assert soc.run().cycles > status.cycles
    assert soc.digest == digest


def cycles_on(platform, settings=None, *, initiators=1, **ram):
    """Of a B-MLP step on a plain memory, and how many bursts that memory saw."""
    top, config = tlm.Module(simpy.Environment(), "top"), configure(platform, settings)
    image, acc = JobImage("b-mlp", config), Accelerator(top, "acc", config, memory="host", functional=False)
    memory = tlm.Memory(top, "ram", image.size_bytes, latency_ps=50_000, **ram)
    bus, driver = tlm.Router(top, "bus"), Driver(top, "cpu", acc.irq)
    bus.map(memory.socket, 0, image.size_bytes)
    driver.socket.bind(acc.registers)
    acc.memory.bind(bus.add_input())
    for index in range(1, initiators):
        tlm.InitiatorSocket(top, f"other{index}").bind(bus.add_input())
    checker = tlm.ProtocolChecker(memory.socket)
    image.write_descriptor(memory.contents)
    return top.env.run(top.env.process(driver.run(0))).cycles, checker.transactions


def test_on_a_memory_with_only_a_latency_retrieving_epsilon_gains_about_what_it_gains_alone():
    hosted = cycles_on("rc-acc")[0] / cycles_on("shift-bnn")[0]
    alone = simulate("b-mlp", "rc-acc").cycles / simulate("b-mlp", "shift-bnn").cycles
    assert hosted == pytest.approx(alone, rel=0.25)


def test_a_narrow_port_limits_the_bandwidth():
    cycles, _ = cycles_on("rc-acc", {"dma.width_bits": 32, "dma.clock_mhz": 100})
    assert cycles == pytest.approx(simulate("b-mlp", "rc-acc").dram_bytes.total / 4 * 2, rel=0.02)


def test_dmi_is_used_unless_it_would_hide_contention_and_changes_no_cycle():
    alone, shared = (cycles_on("shift-bnn", initiators=count, bytes_per_second=6e9) for count in (1, 2))
    assert alone == (shared[0], 0)
    assert shared[1] > 0


def test_a_step_through_dmi_that_comes_and_goes_changes_no_value():
    soc = Soc("rc-acc", dmi=True)

    def toggle():
        for allowed in (False, True) * 10:
            yield soc.wait(400_000)
            soc.ram.allow_dmi(allowed)

    soc.env.process(toggle())
    assert (soc.do(soc.driver.run(BASE)).error, soc.digest) == (ErrorCode.NONE, tiny_digest("rc-acc"))
    assert 0 < len(soc.tap.bursts) < len(undisturbed("rc-acc")[1])


def test_a_memory_that_answers_out_of_order_changes_no_value():
    soc, random = Soc("rc-acc", SMALL | {"dma.max_burst_bytes": 16}), np.random.default_rng(0)
    serve = soc.ram.socket.b_transport

    def serve_some_time(payload, delay_ps):
        yield soc.wait(int(random.integers(500_000)))
        return (yield from serve(payload, delay_ps))

    soc.ram.socket.b_transport = serve_some_time
    assert (soc.run().error, soc.digest) == (ErrorCode.NONE, tiny_digest("rc-acc"))


@pytest.mark.parametrize(("largest", "outstanding"), [(4, 1), (24, 3), (64, 2)])
def test_the_burst_and_outstanding_limits_are_reached_and_kept(largest, outstanding):
    soc = Soc("rc-acc", SMALL | {"dma.max_burst_bytes": largest, "dma.outstanding": outstanding})
    soc.run()
    assert (max(size for _, _, size in soc.tap.bursts), soc.tap.most_open) == (largest, outstanding)
    assert all(start // largest == (start + size - 1) // largest for _, start, size in soc.tap.bursts)
    assert (soc.checker.transactions, soc.digest) == (len(soc.tap.bursts), tiny_digest("rc-acc"))


def run_on_shared_ddr3(platforms, time_unit_ps=1, start=0):
    """Every part is a top module of its own. Returns each platform's cycles and digest."""
    env = simpy.Environment(start)
    ddr3 = Ddr3(env, "ddr3", backing_bytes=1 << 20, time_unit_ps=time_unit_ps)
    jobs = []
    for index, platform in enumerate(platforms):
        config = configure(platform, SMALL)
        image = JobImage(tiny_network(), config, base=index << 18)
        acc = Accelerator(env, f"acc{index}", config, memory="host", time_unit_ps=time_unit_ps)
        driver = Driver(env, f"cpu{index}", acc.irq, time_unit_ps=time_unit_ps)
        driver.socket.bind(acc.registers)
        acc.memory.bind(ddr3.port(f"port{index}"))
        load(image, ddr3.storage[image.base :])
        jobs.append((image, env.process(driver.run(image.base))))
    env.run(env.all_of([process for _, process in jobs]))
    return [(process.value.cycles, image.digest(ddr3.storage[image.base :])) for image, process in jobs]


def test_two_accelerators_slow_each_other_and_change_no_value():
    platforms = ["shift-bnn", "mn-acc"]
    for platform, (cycles, digest) in zip(platforms, run_on_shared_ddr3(platforms), strict=True):
        assert cycles > run_on_shared_ddr3([platform])[0][0]
        assert digest == tiny_digest(platform)


@pytest.mark.parametrize("time_unit_ps", [0.001, 1000, 5000, 10**12])
def test_the_hosts_time_unit_changes_nothing(time_unit_ps):
    soc, reference = Soc(time_unit_ps=time_unit_ps), Soc()
    assert (soc.run(), soc.digest) == (reference.run(), reference.digest)
    assert soc.env.now == pytest.approx(reference.env.now / time_unit_ps, rel=1e-12)
    start_ps = 3 * 10**12
    assert run_on_shared_ddr3(["rc-acc"], time_unit_ps, start_ps / time_unit_ps) == run_on_shared_ddr3(
        ["rc-acc"], 1, start_ps
    )


def test_a_host_reaches_the_accelerators_own_ddr3_and_a_job_beyond_it_is_a_bus_error():
    """The job stores ε, so it needs its workspace."""
    env, config = simpy.Environment(), configure("rc-acc", SMALL | {"dram.channel_bytes": 1 << 26})
    acc = Accelerator(env, "acc", config)
    driver = Driver(env, "cpu", acc.irq)
    driver.socket.bind(acc.registers)
    socket = tlm.InitiatorSocket(driver, "memory")
    socket.bind(acc.ddr3.port("host"))
    data_bytes = JobImage(tiny_network(), config).data_bytes
    for base, error in ((len(acc.ddr3.storage) - data_bytes, ErrorCode.BUS_ERROR), (4096, ErrorCode.NONE)):
        image, memory = JobImage(tiny_network(), config, base=base), np.zeros(data_bytes, np.uint8)
        load(image, memory)
        env.run(
            env.process(socket.b_transport(tlm.Payload(tlm.Command.WRITE, base, data_bytes, memory.data)))
        )
        assert env.run(env.process(driver.run(base))).error is error
    env.run(env.process(socket.b_transport(tlm.Payload(tlm.Command.READ, base, data_bytes, memory.data))))
    assert image.digest(memory) == tiny_digest("rc-acc")


def test_one_accelerator_runs_jobs_of_different_sizes_in_turn():
    soc, small = Soc("shift-bnn", SMALL, "b-lenet"), Soc()
    large = simulate("b-lenet", settings=SMALL, functional=True).digest
    for image, digest in ((small.image, tiny_digest("shift-bnn")), (soc.image, large)) * 2:
        load(image, soc.memory)
        assert (soc.run().error, image.digest(soc.memory)) == (ErrorCode.NONE, digest)


def test_the_driver_waits_its_turn_and_takes_no_stale_interrupt_for_its_own():
    soc = Soc()
    soc.do(soc.driver.start(BASE))
    assert soc.run(address=0x40).error is ErrorCode.BUS_ERROR
    assert soc.digest == tiny_digest("shift-bnn")


@pytest.mark.parametrize("halves", [False, True], ids=["run", "start and finish"])
def test_processes_that_share_a_driver_each_get_their_own_result(halves):
    soc = Soc()
    soc.image.labels(soc.memory)[:] = 99

    def first():
        if not halves:
            return (yield from soc.driver.run(BASE))
        assert (yield from soc.driver.start(BASE))
        yield soc.wait(50_000_000)
        return (yield from soc.driver.finish())

    def second(after_ps):
        yield soc.wait(after_ps)
        return (yield from soc.driver.run(0x40))

    end_ps = soc.run().cycles * 5000
    for after_ps in (1, *range(end_ps - 30_000, end_ps + 150_000, 5000)):
        jobs = soc.env.process(first()), soc.env.process(second(after_ps))
        assert [soc.do(job).error for job in jobs] == [ErrorCode.BAD_LABEL, ErrorCode.BUS_ERROR]


def test_a_reset_as_a_failed_job_ends_never_makes_it_a_success():
    soc, errors = Soc(), set()
    end_ps = soc.run(BASE + 8).cycles * 5000
    for after_ps in range(1, end_ps + 150_000, 2500):
        job = soc.env.process(soc.driver.run(BASE + 8))
        soc.idle(after_ps)
        soc.do(soc.driver.reset())
        errors.add(soc.do(job).error)
    assert errors == {ErrorCode.ABORTED, ErrorCode.BAD_DESCRIPTOR}


def test_a_watchdogs_reset_wakes_the_process_that_waits_for_the_job():
    soc = Soc()
    job = soc.env.process(soc.driver.run(BASE))
    soc.idle(1_000_000)
    assert soc.do(soc.driver.reset()).error is ErrorCode.ABORTED
    assert soc.env.run(job).error is ErrorCode.ABORTED


def test_a_modellers_mistakes_are_named():
    env = simpy.Environment()
    with pytest.raises(InputError, match="unknown memory 'ddr4'; did you mean 'ddr3'"):
        Accelerator(env, "acc", memory="ddr4")
    acc = Accelerator(env, "acc", memory="host")
    driver = Driver(env, "cpu", acc.irq, base=0x1000)
    driver.socket.bind(acc.registers)
    with pytest.raises(tlm.BindingError, match=r"acc\.memory is not bound"):
        env.run()
    with pytest.raises(RuntimeError, match="cpu: write of IRQ_ENABLE at 0x1030: ADDRESS_ERROR"):
        env.run(env.process(driver.run(0)))
