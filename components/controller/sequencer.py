"""Runs a pass: loads run ahead of the SPUs as far as free slots allow, and stores trail behind them."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from shiftbnn.components.buffers.buffer import Buffer
from shiftbnn.components.controller.ledger import Ledger
from shiftbnn.components.controller.tracer import Tracer
from shiftbnn.components.dma import Dma
from shiftbnn.components.schedule.program import Block, BufferName, Pass, Tile
from shiftbnn.components.spu.tasks import Task, TileCommand
from shiftbnn.components.terms import Activity, Stage, Traffic, Work
from shiftbnn.components.wakeup import Wakeup
from shiftbnn.native.ops import BadLabel, Copy, TileOp
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Annotation, Command, Payload
from shiftbnn.tlm.sockets import InitiatorSocket


@dataclass(slots=True)
class _Issued:
    """A tile whose blocks have their slots."""

    tile: Tile
    loading: int = 0


class Sequencer(Module):
    """Two processes share the work: `run_pass` issues tiles with their loads, and `_execute` runs them.

    Once the DMA engine is halted, tiles that were issued are dropped and the pass ends early.
    """

    def __init__(
        self, parent: Module, name: str, buffers: Mapping[BufferName, Buffer], dma: Dma, period_ps: int
    ) -> None:
        super().__init__(parent, name)
        self.spus = InitiatorSocket(self, "spus")
        self.ledger = Ledger(0, period_ps)
        self.bad_label: BadLabel | None = None
        self.planned_tiles = 0  # of the job
        self.on_progress: Callable[[int, int], None] | None = None  # hears how many of those are done
        # If set, it collects all that touches data, in an order in which it can be done again.
        self.recording: list[TileOp | Copy] | None = None
        self._buffers, self._dma, self._period_ps = buffers, dma, period_ps
        self._tracer, self._listeners = Tracer(parent, buffers["grng"]), self.hooks.transactions
        self._layer = ""
        self._issued: deque[_Issued] = deque()
        self._storing = self._resident_bytes = 0
        self._room, self._operands = Wakeup(self.env), Wakeup(self.env)
        self.env.process(self._execute())

    def start_job(self) -> None:
        self.ledger, self.bad_label, self._tracer.place = Ledger(self.now_ps, self._period_ps), None, {}

    def enter_layer(self, step: int, layer: str) -> None:
        self._layer, self._tracer.place = layer, {"step": step, "layer": layer}

    def annotation(
        self, stage: Stage, kind: Traffic | None = None, fused_layer: str = ""
    ) -> Annotation | None:
        """None unless transactions are being traced."""
        return self._tracer.label(stage, kind, fused_layer) if self._listeners else None

    def run_pass(self, pass_: Pass) -> Process[None]:
        """Ends on a clock edge, with every result in memory or in its resident map."""
        self._keep_resident(pass_.resident_bytes)
        self._resize("nbout", pass_.partial_sum_bytes)
        for tile in pass_.tiles:
            if self._dma.halted:
                break
            issued = _Issued(tile)
            for block in tile.opens:
                area = block.area
                while area.in_use == area.slots:
                    yield self._room.wait()
                area.in_use += 1
                buffer, label = (
                    self._buffers[area.buffer],
                    self.annotation(tile.stage, area.kind, tile.fused_layer),
                )
                buffer.grant(area.held_bytes, label)
                if area.reads and block.extent.size_bytes:
                    issued.loading += 1
                    buffer.fill.submit(block, label, partial(self._loaded, issued, block))
            self._issued.append(issued)
            if len(self._issued) == 1 and not issued.loading:
                self._operands.notify()
        while self._issued or self._storing:
            yield self._room.wait()
        self._resize("nbout", -pass_.partial_sum_bytes)
        self._keep_resident(pass_.resident_bytes_after)
        yield self.wait(max(0, self.ledger.booked_until_ps - self.now_ps))

    def book_transfer(self, stage: Stage, kind: Traffic, size_bytes: int, fused_layer: str = "") -> None:
        ledger = self.ledger
        ledger.book_bytes((stage, fused_layer), kind, size_bytes)
        if not ledger.spus_busy:
            idle_since_ps = ledger.booked_until_ps
            ledger.book_stall((stage, fused_layer), kind, self.now_ps)
            if self._listeners and ledger.booked_until_ps > idle_since_ps:
                label = self._tracer.label(stage, kind, fused_layer)
                self._tracer.stall(idle_since_ps, ledger.booked_until_ps, label)

    def empty_buffers(self) -> None:
        """A pass that ended early leaves blocks open."""
        self._resident_bytes = 0
        for buffer in self._buffers.values():
            buffer.free(buffer.occupied_bytes)

    def _keep_resident(self, size_bytes: int) -> None:
        self._resize("nbin", size_bytes - self._resident_bytes)
        self._resident_bytes = size_bytes

    def _resize(self, name: BufferName, growth_bytes: int) -> None:
        """Takes or gives back space that belongs to no tile."""
        label = self._tracer.label() if self._listeners else None
        if growth_bytes > 0:
            self._buffers[name].grant(growth_bytes, label)
        elif growth_bytes < 0:
            self._buffers[name].free(-growth_bytes, label)

    def _execute(self) -> Process[None]:
        issued = self._issued
        while True:
            while not issued or issued[0].loading:
                if self._listeners:
                    self._tracer.grngs_wait(issued[0].tile.stage if issued else None)
                yield self._operands.wait()
            tile = issued[0].tile
            if tile.task is not None and not self._dma.halted:
                yield from self._compute(tile, tile.task)
            issued.popleft()
            self._close(tile)

    def _compute(self, tile: Tile, task: Task) -> Process[None]:
        """Hands a tile to the SPUs at the next clock edge, and books what they did with it."""
        ledger, layer = self.ledger, tile.fused_layer or self._layer
        payload = Payload(Command.IGNORE, 0, 0)
        payload.extensions[TileCommand] = TileCommand(
            layer, tile.stage, task, tile.lanes, tile.op, tile.swapped_words
        )
        if self._listeners:
            self._tracer.grngs_serve(tile)
            payload.extensions[Annotation] = self._tracer.label(tile.stage, None, tile.fused_layer)
        if tile.views:
            self._copy_views(tile, to_map=False)
        ledger.spus_busy = True
        try:
            yield from self.spus.b_transport(payload, max(0, ledger.booked_until_ps - self.now_ps))
            activity = payload.extensions[Work].activity
        except BadLabel as error:
            self.bad_label, self._dma.halted, activity = error, True, Activity()
        ledger.spus_busy = False
        ledger.book_tile((tile.stage, tile.fused_layer), task.macs * tile.lanes.count, activity, self.now_ps)
        if self.recording is not None and tile.op is not None:
            self.recording.append(tile.op)
        if tile.views:
            self._copy_views(tile, to_map=True)
        if self.on_progress is not None:
            self.on_progress(ledger.tiles, self.planned_tiles)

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
                label = self.annotation(tile.stage, area.kind, tile.fused_layer)
                self._buffers[area.buffer].drain.submit(block, label, partial(self._stored, tile, block))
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
