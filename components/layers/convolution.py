"""Conv and FC layers: the operands that each stage moves."""

import math

from shiftbnn.components.geometry import Convolution
from shiftbnn.components.schedule import tiler
from shiftbnn.components.schedule.arrays import FeatureMaps, Matrices
from shiftbnn.components.schedule.capacity import BufferTooSmall
from shiftbnn.components.schedule.commands import Commands, WriteBack
from shiftbnn.components.schedule.program import BufferName, Pass
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.schedule.tiling import Problem, Shaped, TiledOperand, Tiling, TooSmall
from shiftbnn.components.schedule.walk import Walk
from shiftbnn.components.terms import Stage, Traffic
from shiftbnn.workloads.graph import LINEAR


class ConvolutionPass:
    """One stage of a layer, or BW and GC together so that each weight tile is fetched once.

    `accumulates` says that a later layer has already sent errors to this one's input.
    """

    def __init__(
        self, round_: Round, index: int, stages: tuple[Stage, ...], accumulates: bool = False
    ) -> None:
        layout = round_.layout
        network = layout.job.network
        self._round, self._index, self._stages = round_, index, stages
        self._layer = network.layers[index]
        self._shape = Convolution.of(network, self._layer)
        # FW ends in this layer's activation. BW ends in the mask of the activation before it.
        ending = self._layer.activation if stages == ("FW",) else network.layers[self._layer.inputs[0]].mask
        self._write_back = WriteBack(ending, accumulates)
        self._arrays: dict[TiledOperand, FeatureMaps | Matrices] = {}
        self._add_parameters()
        self._add_stored_epsilon()
        self._add_maps()
        self._problem = Problem(
            layout.hardware, self._shape, stages, tuple(self._arrays), layout.job.bits, layout.lanes_per_spu
        )
        self._tiling = tiler.best_tiling(self._problem)

    @property
    def cost(self) -> float:
        return self._tiling.cost if isinstance(self._tiling, Tiling) else math.inf

    def plan(self, *, enters: bool = True) -> Pass:
        """`enters` marks the layer's first pass in this direction."""
        problem, tiling = self._problem, self._tiling
        if isinstance(tiling, TooSmall):
            raise BufferTooSmall(problem.hardware, self._layer.name, self._stages[0], *tiling)
        sram = self._round.sram_planner()
        commands = Commands(self._round, problem, tiling, self._write_back, sram, enters=enters)
        walk = Walk(problem, tiling, list(self._arrays.values()), commands, sram)
        return Pass(walk.tiles(), sram.end, tiling.tiles * len(self._stages), tiling.partial_sum_bytes)

    def _add_parameters(self) -> None:
        round_, learns = self._round, "GC" in self._stages
        parameters = round_.parameters(self._index, self._shape)
        self._add("parameters", parameters, "weights", "wpb", writes=learns and round_.is_last)
        if learns and round_.lanes < round_.layout.job.lanes:
            self._add(
                "gradients",
                round_.gradient_sums(self._index, self._shape),
                "weights",
                "wpb",
                stages=("GC",),
                reads=round_.index > 0,
                writes=not round_.is_last,
            )

    def _add_stored_epsilon(self) -> None:
        layout = self._round.layout
        policy = layout.hardware.epsilon
        if not (policy.stores and layout.job.trains):
            return
        epsilon = self._round.epsilon(self._index, self._shape)
        for stages in [self._stages] if policy.fused_reads else [(stage,) for stage in self._stages]:
            # ε that is used more than once must be held. The rest streams through the FIFO.
            is_reused = len(stages) > 1 or (stages == ("BW",) and not self._shape.dense)
            is_drawn = stages == ("FW",)
            buffer: BufferName = "nbin" if is_reused else "fifo"
            self._add(
                "epsilon", epsilon, "weights", buffer, stages=stages, reads=not is_drawn, writes=is_drawn
            )

    def _add_maps(self) -> None:
        round_, source = self._round, self._layer.inputs[0]
        # BW reads x only to know where the activation before it let errors through.
        readers = tuple(
            stage for stage in self._stages if stage != "BW" or self._write_back.activation != LINEAR
        )
        if readers:
            x = round_.activation(source).viewed_as(self._shape.source)
            self._add("x", x, "inputs", "nbin", stages=readers)
        if self._stages == ("FW",):
            self._add("result", round_.activation(self._index), "outputs", "nbout", reads=False, writes=True)
            return
        self._add("dy", round_.error(self._index), "outputs", "nbin")
        if "BW" in self._stages:
            errors, accumulates = round_.error(source).viewed_as(self._shape.source), self._write_back.adds
            self._add("result", errors, "inputs", "nbout", stages=("BW",), reads=accumulates, writes=True)

    def _add(
        self,
        name: str,
        array: FeatureMaps | Matrices,
        shaped_like: Shaped,
        buffer: BufferName,
        *,
        stages: tuple[Stage, ...] = (),
        reads: bool = True,
        writes: bool = False,
    ) -> None:
        """All the pass's stages use the operand, unless `stages` names some."""
        operand = TiledOperand(
            name=name,
            shaped_like=shaped_like,
            buffer=buffer,
            kind=_WEIGHT_TRAFFIC.get(name, "features"),
            stages=stages or self._stages,
            word_bytes=array.word_bytes,
            copies=array.copies,
            reads=reads,
            writes=writes,
        )
        self._arrays[operand] = array


_WEIGHT_TRAFFIC: dict[str, Traffic] = {
    "parameters": "parameters",
    "gradients": "gradients",
    "epsilon": "epsilon",
}
