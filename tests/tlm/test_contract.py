from shiftbnn.tlm import (
    Access,
    BlockingToNb,
    Interconnect,
    Memory,
    NbToBlocking,
    ProtocolChecker,
    Register,
    RegisterBank,
    Router,
)
from support.target_contract import TargetContract


def timed_memory(top, size_bytes=4096):
    return Memory(top, "ram", size_bytes, latency_ps=7001, bytes_per_second=3e9).socket


class TestMemory(TargetContract):
    def build(self, top):
        return timed_memory(top)


class TestMemoryWithoutBandwidthOrDmi(TargetContract):
    features = TargetContract.features - {"dmi"}

    def build(self, top):
        return Memory(top, "ram", self.end, latency_ps=7001, dmi=False).socket


class TestRegisterBank(TargetContract):
    features = frozenset({"byte enables"})

    def build(self, top):
        registers = [
            Register(f"R{offset}", offset, Access.RW, "") for offset in range(self.base, self.end, 4)
        ]
        return RegisterBank(top, "regs", registers, self.end, access_ps=5000).socket


class TestRouter(TargetContract):
    end = 0x1_0000_0100

    def build(self, top):
        router = Router(top, "router", latency_ps=500)
        router.map(timed_memory(top), 0x1_0000_0000, 0x100, offset=0x200)
        return router.add_input()


class TestInterconnect(TargetContract):
    end = 0x8100
    features = TargetContract.features - {"dmi"}

    def build(self, top):
        bus = Interconnect(top, "bus", bytes_per_second=7e9, latency_ps=500, outstanding=1)
        bus.map(timed_memory(top), 0x8000, 0x100)
        return bus.add_input()


class TestAdapters(TargetContract):
    def build(self, top):
        there, back = BlockingToNb(top, "there"), NbToBlocking(top, "back", outstanding=2)
        there.initiator.bind(back.target)
        back.initiator.bind(timed_memory(top))
        ProtocolChecker(back.target)
        return there.target
