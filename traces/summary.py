"""Sums a trace by layer, stage and unit. Memory grows with the network, never with the length of the run."""

from collections import defaultdict
from typing import NamedTuple

from shiftbnn.traces.coverage import Coverage
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import (
    STAGES,
    Event,
    Layer,
    Step,
    type_name,
)
from shiftbnn.traces.selection import FOREVER, Selection
from shiftbnn.traces.totals import UnitActivity, Work


class RowKey(NamedTuple):
    layer: str
    stage: str = ""  # or all of the layer's stages


class Summary:
    """The totals of the selected events. Feed it with `add`, or use `summarise`."""

    def __init__(self, reader: TraceReader) -> None:
        self.path = reader.path
        self.header = reader.header
        self.incomplete: str | None = None
        self.records = 0
        self.steps = 0
        self.first_step: int | None = None
        self.failed_steps: defaultdict[str, int] = defaultdict(int)
        self.start_ps, self.end_ps = FOREVER, 0
        self.work: defaultdict[tuple[str, str, str], Work] = defaultdict(Work)  # by unit, layer and stage
        self.units: dict[tuple[str, type], UnitActivity] = {}
        self._last_steps: dict[str, int | None] = {}
        self._layer_names: dict[str, None] = {}
        self._working_ps = 0
        self._coverage: defaultdict[str, Coverage] = defaultdict(Coverage)

    def add(self, event: Event) -> None:
        self.records += 1
        if event.layer is not None:
            self._layer_names[event.layer] = None
        if event.start_ps < self.start_ps:
            self.start_ps = event.start_ps
        if event.end_ps > self.end_ps:
            self.end_ps = event.end_ps
        if isinstance(event, Layer):
            self._add_layer(event)
        elif isinstance(event, Step):
            if event.status != "ok":
                self.failed_steps[event.status] += 1
        else:
            key = event.unit, type(event)
            if not (unit := self.units.get(key)):
                unit = self.units[key] = UnitActivity(event.unit, type_name(type(event)))
            unit.add(event)

    def _add_layer(self, layer: Layer) -> None:
        self.work[layer.unit, layer.layer, layer.stage].add(layer)
        if self._last_steps.get(layer.unit, -1) != layer.step:
            self._last_steps[layer.unit] = layer.step
            self.steps += 1
            if self.first_step is None:
                self.first_step = layer.step
        if self.header.clock_mhz is None:
            pieces = self._coverage[layer.unit].add(layer.start_ps, layer.end_ps)
            self._working_ps += sum(end_ps - start_ps for start_ps, end_ps in pieces)

    @property
    def layer_names(self) -> list[str]:
        """Also of layers that are unfinished, or of which only transactions were selected."""
        return list(self._layer_names)

    @property
    def unit_names(self) -> list[str]:
        return list(dict.fromkeys([key[0] for key in self.units] + [key[0] for key in self.work]))

    @property
    def total(self) -> Work:
        return Work.of(self.work.values())

    def seconds(self, cycles: float) -> float:
        if self.header.clock_mhz:
            return cycles / (self.header.clock_mhz * 1e6)
        return cycles * self._working_ps * 1e-12 / max(sum(work.cycles for work in self.work.values()), 1)

    def layers(self) -> dict[str, dict[str, Work]]:
        """Each layer's stages, in the order of the network. Several accelerators' layers are kept apart."""
        several = len(self._last_steps) > 1
        layers: dict[str, dict[str, Work]] = {}
        for (unit, name, stage), work in self.work.items():
            layers.setdefault(f"{unit}:{name}" if several else name, {})[stage] = work
        order = {stage: index for index, stage in enumerate(STAGES)}
        return {
            name: dict(sorted(stages.items(), key=lambda item: order.get(item[0], len(order))))
            for name, stages in layers.items()
        }

    def tree(self) -> dict[RowKey, Work]:
        """Each layer as a whole, followed by each of its stages."""
        rows = {}
        for name, stages in self.layers().items():
            rows[RowKey(name)] = Work.of(stages.values())
            rows |= {RowKey(name, stage): work for stage, work in stages.items()}
        return rows

    def rows(self, by_stage: bool) -> dict[RowKey, Work]:
        return {key: work for key, work in self.tree().items() if bool(key.stage) == by_stage}


def summarise(reader: TraceReader, selection: Selection | None = None) -> Summary:
    summary = Summary(reader)
    for event in selection.apply(reader) if selection else reader:
        summary.add(event)
    summary.incomplete = reader.incomplete
    return summary
