"""A small SoC whose memory sees, and can fail, each of the accelerator's bursts."""

from functools import cache

import numpy as np
import simpy

from shiftbnn import (
    REGISTERS,
    Accelerator,
    Driver,
    ErrorCode,
    JobImage,
    NetworkBuilder,
    configure,
    tlm,
)
from shiftbnn.workloads.datasets.dataset import generated_dataset

BASE = 0x1_0000_1000  # needs both halves of DESCRIPTOR
FILL = 0xA5
_MARGIN_BYTES = 4096
_MOST_EVENTS = 300_000
# Two rounds, so that gradient sums travel too.
SMALL = {"samples": 3, "spu.count": 2, "tile.size": 2}


@cache
def tiny_network():
    net = NetworkBuilder("tiny")
    net.fc(net.max_pool(net.relu(net.conv(net.input(2, 4, 4), 2, 3, padding=1)), 2), 3)
    return net.build()


def load(image, memory):
    """What `run --functional` starts from."""
    dataset = generated_dataset(image.network.layers[0].shape, image.job.classes, image.config.seed)
    image.initialise(memory)
    image.write_examples(memory, *dataset.train.batch(range(image.job.batch)))
    image.write_descriptor(memory)


class Tap(tlm.Module):
    """Logs (command, address, length) of each burst, and fails those for which `fails(number)` is true."""

    def __init__(self, parent, *, dmi=False):
        super().__init__(parent, "tap")
        self.target = tlm.TargetSocket(self, "target", self._b_transport)
        self.initiator = tlm.InitiatorSocket(self, "initiator", invalidate_dmi=self.target.invalidate_dmi)
        if dmi:
            self.target.get_dmi = self.initiator.get_dmi
        self.bursts, self.fails = [], lambda number: False
        self.open = self.most_open = 0

    def _b_transport(self, payload, delay_ps):
        number = len(self.bursts)
        self.bursts.append((payload.command, payload.address, payload.length))
        self.open += 1
        self.most_open = max(self.most_open, self.open)
        if self.fails(number):
            payload.status = tlm.Status.GENERIC_ERROR
            delay_ps += 20_000
        else:
            delay_ps = yield from self.initiator.b_transport(payload, delay_ps)
        yield self.wait(delay_ps)
        self.open -= 1
        return 0


class Soc(tlm.Module):
    def __init__(
        self,
        platform="shift-bnn",
        settings=SMALL,
        network=None,
        *,
        functional=True,
        time_unit_ps=1,
        dmi=False,
        **ram,
    ):
        super().__init__(simpy.Environment(), "soc", time_unit_ps=time_unit_ps)
        config = configure(platform, settings)
        self.image = JobImage(network or tiny_network(), config, base=BASE)
        self.acc = Accelerator(self, "acc", config, memory="host", functional=functional)
        size_bytes = self.image.size_bytes + 2 * _MARGIN_BYTES
        self.ram = tlm.Memory(self, "ram", size_bytes, **({"latency_ps": 50_000} | ram))
        self.driver, self.tap = Driver(self, "cpu", self.acc.irq), Tap(self, dmi=dmi)
        self.bus = tlm.Router(self, "bus")
        self.bus.map(self.ram.socket, BASE - _MARGIN_BYTES, size_bytes)
        self.driver.socket.bind(self.acc.registers)
        self.acc.memory.bind(self.tap.target)
        self.tap.initiator.bind(self.bus.add_input())
        self.checker = tlm.ProtocolChecker(self.acc.memory)
        self.memory = self.ram.contents[_MARGIN_BYTES:]
        self.ram.contents[:] = FILL
        load(self.image, self.memory)
        self._loaded = self.ram.contents.copy()

    def reload(self):
        self.ram.contents[:] = self._loaded
        self.tap.bursts, self.tap.fails = [], lambda number: False

    def do(self, work):
        """Runs a generator or a process to its end. A hang fails the test."""
        process = work if isinstance(work, simpy.Process) else self.env.process(work)
        for _ in range(_MOST_EVENTS):
            if process.processed:
                return process.value
            self.env.step()
        raise AssertionError("the simulation does not end")

    def run(self, address=BASE):
        status = self.do(self.driver.run(address))
        self.check_quiet()
        return status

    def read(self, name):
        return self.do(self.driver.read(REGISTERS[name]))

    def write(self, name, value):
        self.do(self.driver.write(REGISTERS[name], value))

    def idle(self, delay_ps):
        self.env.run(self.wait(delay_ps))

    @property
    def digest(self):
        return self.image.digest(self.memory)

    @property
    def writes(self):
        return [burst[1:] for burst in self.tap.bursts if burst[0] is tlm.Command.WRITE]

    def check_quiet(self):
        """Nothing is under way, and nothing more will happen."""
        self.checker.check_idle()
        assert self.env.peek() == np.inf

    def check_writes(self, regions=None):
        regions = regions or self.image.regions
        writable = (regions.reports, regions.lfsr_states, regions.parameters, regions.workspace)
        for address, length in self.writes:
            assert any(each.address <= address and address + length <= each.end for each in writable)

    def check_next_job(self, expected):
        """`expected` is the status and digest of the same job on a fresh SoC."""
        self.reload()
        assert (self.run(), self.digest) == expected


@cache
def undisturbed(platform="shift-bnn"):
    """The tiny job's (status, digest), and its bursts."""
    soc = Soc(platform)
    before, status = soc.digest, soc.run()
    assert status.error is ErrorCode.NONE
    assert soc.digest != before
    return (status, soc.digest), soc.tap.bursts
