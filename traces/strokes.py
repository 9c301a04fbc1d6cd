"""What each record draws on a timeline: in which lane, for how long, and how strongly."""

from collections import defaultdict
from typing import NamedTuple

from shiftbnn.traces.coverage import Coverage
from shiftbnn.traces.records import Buffer, Event, Grng, Layer, Spu, Stall, Step, type_name

NAME_LANES = ("stage", "layer")


class LaneKey(NamedTuple):
    type: str  # a record's, or one of NAME_LANES
    unit: str
    kind: str = ""  # of the data, if waits have a lane for each


class Stroke(NamedTuple):
    lane: LaneKey
    what: str  # a kind of data, a mode or a name
    start_ps: int
    end_ps: int
    weight: float = 1.0  # 1 for a busy unit, bytes for a buffer, and cycles per picosecond for an average


class Painter:
    """Give it states with their durations. Without transactions, a layer's cycles are spread evenly."""

    def __init__(self, *, transactions: bool, waits_by_kind: bool = True) -> None:
        self._transactions, self._waits_by_kind = transactions, waits_by_kind
        self._painted: defaultdict[object, Coverage] = defaultdict(Coverage)

    def lane_of(self, event: Event) -> LaneKey:
        if isinstance(event, Stall):
            return self._wait_lane(event.unit, event.kind)
        return LaneKey(type_name(type(event)), event.unit)

    def strokes(self, event: Event) -> list[Stroke]:
        if isinstance(event, Step):
            return []
        if isinstance(event, Layer):
            return self._layer_strokes(event)
        lane, span = self.lane_of(event), (event.start_ps, event.end_ps)
        if isinstance(event, Buffer):
            return [Stroke(lane, "buffer", *span, event.bytes)]
        if isinstance(event, Grng):
            return [Stroke(lane, event.mode, *span, event.mode != "idle")]
        # A unit with several transactions under way is busy once.
        what = "compute" if isinstance(event, Spu) else event.kind or "other"
        return [Stroke(lane, what, *piece) for piece in self._painted[lane].add(*span)]

    def _layer_strokes(self, layer: Layer) -> list[Stroke]:
        span, strokes = (layer.start_ps, layer.end_ps), []
        # Interleaved stages and fused layers have equal spans, in which each name counts once.
        for lane_type, name in zip(NAME_LANES, (layer.stage, layer.layer), strict=True):
            lane = LaneKey(lane_type, layer.unit)
            strokes += [Stroke(lane, name, *piece) for piece in self._painted[lane, name].add(*span)]
        if not self._transactions and (span_ps := layer.end_ps - layer.start_ps):
            strokes.append(
                Stroke(LaneKey("spu", layer.unit), "compute", *span, layer.compute_cycles / span_ps)
            )
            strokes += [
                Stroke(self._wait_lane(layer.unit, kind), kind, *span, cycles / span_ps)
                for kind, cycles in layer.stall_cycles.items()
                if cycles
            ]
        return strokes

    def _wait_lane(self, unit: str, kind: str) -> LaneKey:
        return LaneKey("stall", unit, kind if self._waits_by_kind else "")
