"""The records of a trace as a reader sees them. msgspec checks each line against these as it decodes."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from msgspec import Meta, Struct

KINDS = ("epsilon", "parameters", "features", "gradients", "control")
STAGES = ("FW", "BW", "GC")

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Amount = Annotated[float, Meta(ge=0, le=1e30)]


class Header(Struct):
    format_version: Annotated[int, Meta(ge=1)]
    version: str  # the release that wrote it
    level: str = "layer"
    network: str | None = None
    platform: str | None = None
    samples: Count | None = None
    clock_mhz: Annotated[float, Meta(ge=1e-9, le=1e12)] | None = None
    memory: str | None = None  # "ddr3", "host", or "own" for a DRAM class of the user's
    config: dict[str, Any] = {}


class End(Struct, tag_field="type", tag="end"):
    records: Count


class Placed(Struct, tag_field="type", kw_only=True, gc=False):
    """Which unit something happened in, and which part of training it served."""

    unit: str
    step: Count | None = None
    layer: str | None = None
    stage: str | None = None


class Span(Placed, kw_only=True):
    start_ps: Count
    end_ps: Count

    def __post_init__(self) -> None:
        if self.end_ps < self.start_ps:
            raise ValueError("end_ps is before start_ps")


class Layer(Span, tag="layer", kw_only=True):
    layer: str
    stage: str
    kind: str = ""
    activation: str = ""
    round: Count = 0
    tiles: Count = 0
    cycles: Count
    compute_cycles: Count
    stall_cycles: dict[str, Count]
    macs: Count
    pe_utilisation: Amount = 0.0
    dram_bytes: dict[str, Count]
    energy_joules: dict[str, Amount]


class Step(Span, tag="step", kw_only=True):
    status: str = "ok"


class Transfer(Span, kw_only=True):
    op: str
    kind: str | None = None
    address: Annotated[int, Meta(ge=0)]
    bytes: Count


class Dma(Transfer, tag="dma"):
    pass


class Ddr3(Transfer, tag="ddr3", kw_only=True):
    bursts: Count = 0
    activates: Count = 0


class Transport(Transfer, tag="transport", kw_only=True):
    """An access to a memory, a register bank or an interconnect of the TLM library."""

    waited_ps: Count = 0
    status: str = "OK"


class Spu(Span, tag="spu", kw_only=True):
    cycles: Count
    macs: Count


class Stall(Span, tag="stall", kw_only=True):
    kind: str


class State(Placed, kw_only=True):
    """A value that holds until its unit's next. It is an instant until `with_durations` has seen that."""

    time_ps: Count
    held_ps: Count = 0

    @property
    def start_ps(self) -> int:
        return self.time_ps

    @property
    def end_ps(self) -> int:
        return self.time_ps + self.held_ps


class Buffer(State, tag="buffer", kw_only=True):
    bytes: Count
    capacity_bytes: Count


class Grng(State, tag="grng", kw_only=True):
    mode: str


Event = Layer | Step | Dma | Ddr3 | Transport | Spu | Stall | Buffer | Grng


def type_name(record_type: type[Struct]) -> str:
    return str(record_type.__struct_config__.tag)


def with_durations(events: Iterable[Event]) -> Iterator[Event]:
    """Holds each state back until it is known how long it lasted. The last ones last to the trace's end."""
    current: dict[tuple[str, type], Buffer | Grng] = {}
    last_ps = 0
    for event in events:
        last_ps = max(last_ps, event.end_ps)
        if not isinstance(event, State):
            yield event
            continue
        key = event.unit, type(event)
        if previous := current.get(key):
            event.time_ps = max(event.time_ps, previous.time_ps)
            previous.held_ps = event.time_ps - previous.time_ps
            yield previous
        current[key] = event
    for state in current.values():
        state.held_ps = max(last_ps - state.time_ps, 0)
        yield state
