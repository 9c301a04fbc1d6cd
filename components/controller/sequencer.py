"""Runs a pass: loads run ahead of the SPUs as far as free slots allow, and stores trail behind them."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from shiftbnn.components.buffers.buffer import Buffer
from shiftbnn.components.buffers.engine import Request
from shiftbnn.components.controller.ledger import Ledger
from shiftbnn.components.dma import Dma
from shiftbnn.components.schedule.program import Block, BufferName, Pass, Tile
from shiftbnn.components.spu.tasks import TileCommand
from shiftbnn.components.terms import Activity, Stage, Traffic, Work
from shiftbnn.components.wakeup import Wakeup
from shiftbnn.native.ops import BadLabel, Copy, Epsilon, TileOp
from shiftbnn.tlm.hooks import Record
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Annotation, Command, Payload
from shiftbnn.tlm.sockets import InitiatorSocket

_GRNG_MODES = {Epsilon.FORWARD: "forward", Epsilon.BACKWARD: "backward"}


@dataclass(slots=True)
class _Issued:
    tile: Tile
    loading: int = 0


class Sequencer(Module):
    """Once the DMA engine is halted, tiles that were issued are dropped and the pass ends early."""

    def __init__(
        self, parent: Module, name: str, buffers: Mapping[BufferName, Buffer], dma: Dma, period_ps: int
    ) -> None:
        super().__init__(parent, name)
        self.spus = InitiatorSocket(self, "spus")
        self.ledger = Ledger(0, period_ps)
        self.bad_label: BadLabel | None = None
        # If set, it collects all that touches data, in an order in which it can be done again.
        self.recording: list[TileOp | Copy] | None = None
        self._buffers, self._dma, self._period_ps = buffers, dma, period_ps
        self._controller_path = parent.path
        self._layer = ""
        self._context: dict[str, object] = {}  # the step and layer, for trace records
        self._grng_mode = "idle"
        self._issued: deque[_Issued] = deque()
        self._storing = self._resident_bytes = 0
        self._room, self._operands = Wakeup(self.env), Wakeup(self.env)
        self.env.process(self._execute())

    def start_job(self) -> None:
        self.ledger, self._context, self.bad_label = Ledger(self.now_ps, self._period_ps), {}, None

    def enter_layer(self, step: int, layer: str) -> None:
        self._layer, self._context = layer, {"step": step, "layer": layer}

    def run_pass(self, pass_: Pass) -> Process[None]:
        """Ends on a clock edge, with every result in memory or in its resident map."""
        self._keep_resident(pass_.resident_bytes)
        self._buffers["nbout"].grant(pass_.partial_sum_bytes)
        for tile in pass_.tiles:
            if self._dma.halted:
                break
            issued = _Issued(tile)
            for block in tile.opens:
                area = block.area
                while area.in_use == area.slots:
                    yield self._room.wait()
                area.in_use += 1
                buffer, annotation = (
                    self._buffers[area.buffer],
                    self.annotation(tile.stage, area.kind, tile.fused_layer),
                )
                buffer.grant(area.held_bytes, annotation)
                if area.reads and block.extent.size_bytes:
                    issued.loading += 1
                    buffer.fill.submit(Request(block, annotation, partial(self._loaded, issued, block)))
            self._issued.append(issued)
            if len(self._issued) == 1 and not issued.loading:
                self._operands.notify()
        while self._issued or self._storing:
            yield self._room.wait()
        self._buffers["nbout"].free(pass_.partial_sum_bytes, self._last_annotation(pass_))
        self._keep_resident(pass_.resident_bytes_after)
        yield self.wait(max(0, self.ledger.booked_until_ps - self.now_ps))

    def _keep_resident(self, size_bytes: int) -> None:
        growth, self._resident_bytes = size_bytes - self._resident_bytes, size_bytes
        if growth:
            nbin = self._buffers["nbin"]
            annotation = Annotation(self._context) if self.hooks.transactions else None
            (nbin.grant if growth > 0 else nbin.free)(abs(growth), annotation)

    def annotation(
        self, stage: Stage, kind: Traffic | None = None, fused_layer: str = ""
    ) -> Annotation | None:
        if not self.hooks.transactions:
            return None
        annotation = Annotation(self._context, stage=stage, **({"kind": kind} if kind else {}))
        if fused_layer:
            annotation["layer"] = fused_layer
        return annotation

    def _last_annotation(self, pass_: Pass) -> Annotation | None:
        return Annotation(self._context) if pass_.partial_sum_bytes and self.hooks.transactions else None

    def book_transfer(self, stage: Stage, kind: Traffic, size_bytes: int, fused_layer: str = "") -> None:
        stall_cycles = self.ledger.book_transfer((stage, fused_layer), kind, size_bytes, self.now_ps)
        if stall_cycles and (annotation := self.annotation(stage, kind, fused_layer)):
            end_ps = self.ledger.booked_until_ps
            record: Record = {"type": "stall", "unit": self._controller_path}
            record |= {"start_ps": end_ps - stall_cycles * self._period_ps, "end_ps": end_ps}
            self.hooks.emit_transaction(record | annotation)

    def _execute(self) -> Process[None]:
        issued = self._issued
        while True:
            while not issued or issued[0].loading:
                self._set_grng_mode("idle", issued[0].tile.stage if issued else None)
                yield self._operands.wait()
            tile = issued[0].tile
            if tile.task is not None and not self._dma.halted:
                yield from self._compute(
                    TileCommand(
                        tile.fused_layer or self._layer,
                        tile.stage,
                        tile.task,
                        tile.lanes,
                        tile.op,
                        tile.swapped_words,
                    ),
                    tile,
                )
            issued.popleft()
            self._close(tile)

    def _compute(self, command: TileCommand, tile: Tile) -> Process[None]:
        """Hands a tile to the SPUs at the next clock edge, and books what they did with it."""
        ledger = self.ledger
        self._set_grng_mode(_GRNG_MODES.get(tile.source, "idle"), tile.stage)
        payload = Payload(Command.IGNORE, 0, 0, extensions={TileCommand: command})
        if annotation := self.annotation(tile.stage, None, tile.fused_layer):
            payload.extensions[Annotation] = annotation
        if tile.views:
            self._copy_views(tile, to_map=False)
        ledger.spus_busy = True
        try:
            yield from self.spus.b_transport(payload, max(0, ledger.booked_until_ps - self.now_ps))
            activity = payload.extensions[Work].activity
        except BadLabel as error:
            self.bad_label, self._dma.halted, activity = error, True, Activity()
        ledger.spus_busy = False
        row = tile.stage, tile.fused_layer
        ledger.book_tile(row, command.task.macs * command.lanes.count, activity, self.now_ps)
        if self.recording is not None and tile.op is not None:
            self.recording.append(tile.op)
        if tile.views:
            self._copy_views(tile, to_map=True)

    def _copy_views(self, tile: Tile, *, to_map: bool) -> None:
        for copy in tile.views:
            if copy.to_memory == to_map:
                self._buffers["nbin"].sram.copy_on_chip(copy)
                if self.recording is not None:
                    self.recording.append(copy)

    def _close(self, tile: Tile) -> None:
        for block in tile.closes:
            area = block.area
            if area.writes and block.extent.size_bytes:
                self._storing += 1
                stored = partial(self._stored, tile, block)
                self._buffers[area.buffer].drain.submit(
                    Request(block, self.annotation(tile.stage, area.kind, tile.fused_layer), stored)
                )
            else:
                self._release(tile, block)
        if not self._issued:
            self._room.notify()

    def _loaded(self, issued: _Issued, block: Block, moved: bool) -> None:
        self._transferred(issued.tile, block, moved, to_memory=False)
        issued.loading -= 1
        if not issued.loading:
            self._operands.notify()

    def _stored(self, tile: Tile, block: Block, moved: bool) -> None:
        self._transferred(tile, block, moved, to_memory=True)
        self._storing -= 1
        self._release(tile, block)

    def _transferred(self, tile: Tile, block: Block, moved: bool, *, to_memory: bool) -> None:
        address, size_bytes, strides = block.extent
        self.book_transfer(tile.stage, block.area.kind, size_bytes if moved else 0, tile.fused_layer)
        if self.recording is not None:
            self.recording.append(Copy(to_memory, address, block.offset, *strides))

    def _release(self, tile: Tile, block: Block) -> None:
        area = block.area
        area.in_use -= 1
        self._buffers[area.buffer].free(
            area.held_bytes, self.annotation(tile.stage, area.kind, tile.fused_layer)
        )
        self._room.notify()

    def _set_grng_mode(self, mode: str, stage: Stage | None) -> None:
        if mode != self._grng_mode and self.hooks.transactions:
            self._grng_mode = mode
            record = {
                "type": "grng",
                "unit": self._buffers["grng"].path,
                "time_ps": self.now_ps,
                "mode": mode,
            }
            self.hooks.emit_transaction(record | self._context | ({"stage": stage} if stage else {}))

    def empty_buffers(self) -> None:
        """A pass that ended early leaves blocks open."""
        self._resident_bytes = 0
        for buffer in self._buffers.values():
            buffer.free(buffer.occupied_bytes)
