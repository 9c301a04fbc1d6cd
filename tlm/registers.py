"""Register specifications, and the bank that puts them on a bus. Registers are 32 bits, little-endian."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from itertools import compress, cycle, groupby, takewhile

import simpy

from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Command, Payload, Status, Strides
from shiftbnn.tlm.sockets import TargetSocket

REGISTER_BYTES = 4
_ALL_BITS = 0xFFFF_FFFF

Callback = Callable[[int], object]


class Access(Enum):
    RO = "read-only"
    RW = "read-write"
    WO = "write-only"
    W1C = "write 1 to clear"


@dataclass(frozen=True)
class Field:
    name: str
    lsb: int
    width: int
    doc: str

    def __post_init__(self) -> None:
        if self.lsb < 0 or self.width < 1 or self.lsb + self.width > 32:
            raise ValueError(f"field {self.name}: {self.width} bits from bit {self.lsb} do not fit 32 bits")

    @property
    def mask(self) -> int:
        return ((1 << self.width) - 1) << self.lsb

    def decode(self, word: int) -> int:
        return (word & self.mask) >> self.lsb

    def encode(self, value: int) -> int:
        if not 0 <= value < 1 << self.width:
            raise ValueError(f"field {self.name}: {value} does not fit {self.width} bits")
        return value << self.lsb


@dataclass(frozen=True)
class Register:
    """Where a register has fields, its other bits are reserved: a guest's writes to them are dropped."""

    name: str
    offset: int
    access: Access
    doc: str
    reset: int = 0
    fields: tuple[Field, ...] = ()

    def __post_init__(self) -> None:
        if self.offset < 0 or self.offset % REGISTER_BYTES:
            raise ValueError(f"register {self.name}: offset {self.offset:#x} must be 0, 4, 8, ...")
        if not 0 <= self.reset <= _ALL_BITS:
            raise ValueError(f"register {self.name}: reset value {self.reset:#x} does not fit 32 bits")
        for index, field in enumerate(self.fields):
            for other in self.fields[:index]:
                if field.mask & other.mask:
                    raise ValueError(f"register {self.name}: fields {other.name} and {field.name} overlap")

    @property
    def mask(self) -> int:
        return sum(field.mask for field in self.fields) or _ALL_BITS


class RegisterBank(Module):
    """A window of registers. An access covers part of one register or several whole ones, all or nothing.

    An access happens at its effective time and ends `access_ps` later. Unless the bank `waits`, it happens at
    once, and `access_ps` is added to the annotated delay.
    The model's own side is `bank[register]`, which ignores access rights and calls nobody back.
    """

    def __init__(
        self,
        parent: Module | simpy.Environment,
        name: str,
        registers: Iterable[Register],
        size_bytes: int,
        access_ps: int,
        *,
        waits: bool = True,
    ) -> None:
        super().__init__(parent, name)
        self.socket = TargetSocket(self, "socket", self._b_transport, transport_dbg=self._transport_dbg)
        self.require_at_least(0, access_ps=access_ps)
        self.size_bytes, self.access_ps, self._waits = size_bytes, access_ps, waits
        self._registers: dict[int, Register] = {}
        for register in registers:
            if register.offset + REGISTER_BYTES > size_bytes:
                raise ValueError(f"{self.path}: {register.name} lies outside the {size_bytes}-byte window")
            if other := self._registers.get(register.offset):
                raise ValueError(
                    f"{self.path}: {other.name} and {register.name} are both at {other.offset:#x}"
                )
            self._registers[register.offset] = register
        self._callbacks: dict[int, list[Callback]] = {offset: [] for offset in self._registers}
        self._debug_callbacks: dict[int, list[Callback]] = {offset: [] for offset in self._registers}
        self.reset()

    def __getitem__(self, register: Register) -> int:
        return self._values[self._offset_of(register)]

    def __setitem__(self, register: Register, value: int) -> None:
        if not 0 <= value <= _ALL_BITS:
            raise ValueError(f"{self.path}: {value:#x} does not fit the 32 bits of {register.name}")
        self._values[self._offset_of(register)] = int(value)

    def on_write(self, register: Register, callback: Callback, *, debug: bool = False) -> None:
        """Calls `callback(value)` once the register has been updated.

        The value is an RW register's new one, and otherwise the bits that the guest wrote. With `debug`, a
        debugger's writes call it too: that is for logic which follows the register, such as a line's mask.
        """
        self._callbacks[self._offset_of(register)].append(callback)
        if debug:
            self._debug_callbacks[register.offset].append(callback)

    def reset(self) -> None:
        self._values = {offset: register.reset for offset, register in self._registers.items()}

    def _offset_of(self, register: Register) -> int:
        if self._registers.get(register.offset) != register:
            raise KeyError(f"{self.path} has no register {register.name}")
        return register.offset

    def _b_transport(self, payload: Payload, delay_ps: int) -> Process[int]:
        if delay_ps and self._waits:
            yield self.wait(delay_ps)
            delay_ps = 0
        payload.status = self._judge(payload)
        if payload.status is Status.OK and payload.data is not None:
            data, addresses = payload.data.cast("B"), _enabled_addresses(payload)
            if payload.command is Command.READ:
                for address in addresses:
                    data[address - payload.address] = self._byte_at(address)
            elif payload.command is Command.WRITE:
                self._write({each: data[each - payload.address] for each in addresses}, self._callbacks)
        if self.hooks.transactions:
            start_ps = self.now_ps + delay_ps
            self.hooks.emit_transport(self.path, payload, start_ps, start_ps + self.access_ps, 0)
        return delay_ps + self.access_ps

    def _judge(self, payload: Payload) -> Status:
        """A disabled byte may lie in a gap, or in a register that forbids the command."""
        first_byte, enables = payload.address % REGISTER_BYTES, payload.byte_enables
        if not 0 <= payload.address <= self.size_bytes - max(1, payload.length):
            return Status.ADDRESS_ERROR
        if payload.length <= 0 or payload.is_streaming or Strides in payload.extensions:
            return Status.BURST_ERROR
        if first_byte and first_byte + payload.length > REGISTER_BYTES:
            return Status.ADDRESS_ERROR
        if payload.length > REGISTER_BYTES and payload.length % REGISTER_BYTES:
            return Status.BURST_ERROR
        if enables is not None and not (enables and set(enables) <= {0x00, 0xFF}):
            return Status.BYTE_ENABLE_ERROR
        rights = {self._access_at(address) for address in _enabled_addresses(payload)}
        if None in rights:
            return Status.ADDRESS_ERROR
        if {Command.READ: Access.WO, Command.WRITE: Access.RO}.get(payload.command) in rights:
            return Status.COMMAND_ERROR
        if payload.data is not None and payload.data.nbytes < payload.length:
            return Status.GENERIC_ERROR
        return Status.OK

    def _transport_dbg(self, payload: Payload) -> int:
        """A read gets any bytes of the window, with 0 in the gaps. A write stops where RW registers end."""
        if payload.data is None or payload.command is Command.IGNORE or Strides in payload.extensions:
            return 0
        if payload.address < 0:
            return 0
        data = payload.data.cast("B")[: payload.length]
        addresses = range(payload.address, min(payload.address + len(data), self.size_bytes))
        if payload.command is Command.READ:
            data[: len(addresses)] = bytes(map(self._byte_at, addresses))
            return len(addresses)
        writable = takewhile(lambda address: self._access_at(address) is Access.RW, addresses)
        written = dict(zip(writable, data, strict=False))
        self._write(written, self._debug_callbacks)
        return len(written)

    def _access_at(self, address: int) -> Access | None:
        register = self._registers.get(address - address % REGISTER_BYTES)
        return register.access if register else None

    def _byte_at(self, address: int) -> int:
        lane = address % REGISTER_BYTES
        return self._values.get(address - lane, 0) >> 8 * lane & 0xFF

    def _write(self, bytes_by_address: dict[int, int], callbacks: dict[int, list[Callback]]) -> None:
        for index, addresses in groupby(bytes_by_address, lambda address: address // REGISTER_BYTES):
            register = self._registers[index * REGISTER_BYTES]
            old = self._values[register.offset]
            word = bytearray((old if register.access is Access.RW else 0).to_bytes(REGISTER_BYTES, "little"))
            for address in addresses:
                word[address - register.offset] = bytes_by_address[address]
            value = int.from_bytes(word, "little") & register.mask
            self._values[register.offset] = old & ~value if register.access is Access.W1C else value
            for callback in callbacks[register.offset]:
                callback(value)


def _enabled_addresses(payload: Payload) -> Iterable[int]:
    addresses = range(payload.address, payload.address + payload.length)
    return addresses if payload.byte_enables is None else compress(addresses, cycle(payload.byte_enables))
