"""Walks through the loops of a conv or FC pass, and says when each operand's blocks come and go."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from operator import itemgetter
from typing import NamedTuple

from shiftbnn.components.geometry import Convolution, Direction, pieces
from shiftbnn.components.schedule.arrays import Wave
from shiftbnn.components.schedule.commands import Commands, Place
from shiftbnn.components.schedule.elementwise import Box
from shiftbnn.components.schedule.fusion import FusedTiles, Fusion
from shiftbnn.components.schedule.program import Tile
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.schedule.staging import Piece, ResidentMaps, Slots
from shiftbnn.components.schedule.tiling import Problem, Shaped, TiledOperand, Tiling
from shiftbnn.components.terms import Stage
from shiftbnn.native.ops import Copy, Epsilon, Operand


def _piece(layer: Convolution, shaped_like: Shaped, place: Place) -> Piece:
    """The part of an array that a tile uses."""
    groups, outputs, inputs, rows, columns, first_row, bias, _ = place
    if shaped_like == "weights":
        area = layer.kernel_area
        return first_row, len(groups) * len(outputs), inputs.start * area, len(inputs) * area + bias
    if shaped_like == "inputs":
        channels = groups.start * layer.inputs + inputs.start, len(groups) * len(inputs)
        return rows.first_input, rows.span.inputs, columns.first_input, columns.span.inputs, *channels
    channels = first_row, len(groups) * len(outputs)
    return rows.first_output, rows.span.outputs, columns.first_output, columns.span.outputs, *channels


class _Traveller(NamedTuple):
    """An operand that comes from memory or goes there, as one stage sees it."""

    slots: Slots
    shaped_like: Shaped
    turns: int  # for which a block stays
    is_first_user: bool  # of the pass's stages
    is_last_user: bool
    is_drawn_epsilon: bool
    never_moves: bool


class Walk:
    """`staging` has an entry for each of the problem's operands."""

    def __init__(
        self,
        round_: Round,
        problem: Problem,
        tiling: Tiling,
        staging: Mapping[TiledOperand, Slots | ResidentMaps],
        commands: Commands,
        fusion: Fusion | None,
    ) -> None:
        self._round, self._problem, self._tiling, self._layer = round_, problem, tiling, problem.layer
        self._staging, self._commands, self._fusion = staging, commands, fusion

    def tile_count(self) -> int:
        """Of the tiles that the SPUs compute."""
        problem, tiling, fusion = self._problem, self._tiling, self._fusion
        count = tiling.tiles * len(problem.stages)
        if fusion is None:
            return count
        sizes: dict[Direction, int] = {"rows": tiling.rows, "columns": tiling.columns}
        # A tile that lies past the last window has nothing for the fused layer.
        with_windows = math.prod(
            sum(
                fusion.cut(self._layer, direction, cut).span.outputs > 0
                for cut in problem.cuts(direction, size)
            )
            for direction, size in sizes.items()
        )
        return count + count // (tiling.turns["N"] * tiling.turns["P"]) * with_windows

    def tiles(self) -> Iterator[Tile]:
        problem, tiling, commands, layer = self._problem, self._tiling, self._commands, self._layer
        source, functional = problem.source, self._round.functional
        fused = FusedTiles(self._fusion, layer, self._staging, functional) if self._fusion else None
        # With each stage, the number of tiles that add up to one result.
        stages = [
            (stage, self._travellers(stage), tiling.turns["P" if stage == "GC" else tiling.order[-1]])
            for stage in problem.stages
        ]
        for number, (place, waves) in enumerate(self._places()):
            for wave, (stage, travellers, sum_tiles) in product(waves, stages):
                opens, closes = [], []
                for slots, shaped_like, turns, is_first_user, is_last_user, is_drawn_epsilon, _ in travellers:
                    turn = number % turns
                    if is_drawn_epsilon and place.pixel_turn > turn:
                        continue  # this block was drawn for earlier pixels, and is in memory
                    if is_first_user and turn == 0 and (wave is waves[0] or not slots.is_shared):
                        opens.append(slots.open(wave, _piece(layer, shaped_like, place)))
                    if is_last_user and turn == turns - 1 and (wave is waves[-1] or not slots.is_shared):
                        closes.append(slots.block(wave))
                last = (number + 1) % sum_tiles == 0
                task = commands.task(stage, place, wave, first=number % sum_tiles == 0, last=last)
                op = None
                views: list[Copy] = []
                if functional:
                    op = commands.op(task, place, wave, self._operands(stage, place, wave, last, views))
                # GC meets the weights only once their gradients are whole.
                draws = last or stage != "GC"
                swapped = commands.swapped_words(place, wave) if draws else 0
                epsilon = source if draws else Epsilon.NONE
                yield Tile(stage, opens, closes, task, wave.lanes, op, epsilon, views, "", swapped)
                if last and fused:
                    yield from fused.tiles(
                        place.rows, place.columns, Box(*_piece(layer, "outputs", place)), wave
                    )

    def _places(self) -> Iterator[tuple[Place, Sequence[Wave]]]:
        """Each place in the layer, and the waves that work on it one after the other."""
        problem, tiling, layer, waves = self._problem, self._tiling, self._layer, self._round.waves
        # The backward stages meet the weights in the reverse of the order in which FW drew them.
        direction = 1 if problem.stages == ("FW",) else -1
        loops: dict[str, Sequence[object]] = {
            "M": pieces(layer.outputs, tiling.outputs)[::direction],
            "N": pieces(layer.inputs, tiling.inputs)[::direction],
            "P": list(
                enumerate(product(problem.cuts("rows", tiling.rows), problem.cuts("columns", tiling.columns)))
            ),
            "L": [waves[each.start : each.stop] for each in pieces(len(waves), tiling.waves)],
        }
        by_loop = itemgetter(*map(tiling.order.index, "MNPL"))
        layer_outputs, layer_inputs = layer.outputs, layer.inputs
        for groups in pieces(layer.groups, tiling.groups)[::direction]:
            for turn in product(*(loops[loop] for loop in tiling.order)):
                outputs, inputs, (pixel_turn, (rows, columns)), its_waves = by_loop(turn)
                first_row = groups.start * layer_outputs + outputs.start
                bias = layer.bias and inputs.stop == layer_inputs
                yield Place(groups, outputs, inputs, rows, columns, first_row, bias, pixel_turn), its_waves

    def _travellers(self, stage: Stage) -> list[_Traveller]:
        travellers = []
        for operand, holding in zip(self._problem.operands, self._tiling.holdings, strict=True):
            slots = self._staging[operand]
            if isinstance(slots, Slots) and stage in operand.stages and operand.shaped_like != "fused":
                feeds_fused_layer = self._fusion is not None and operand.name == "result"
                travellers.append(
                    _Traveller(
                        slots,
                        operand.shaped_like,
                        holding.turns,
                        is_first_user=stage == operand.stages[0],
                        is_last_user=stage == operand.stages[-1] and not feeds_fused_layer,
                        is_drawn_epsilon=operand.is_drawn_epsilon,
                        never_moves=operand.never_moves,
                    )
                )
        # An only slot is free once the tile before has ended, so waiting for it must hold up no load.
        return sorted(travellers, key=lambda each: each.never_moves)

    def _operands(
        self, stage: Stage, place: Place, wave: Wave, last: bool, views: list[Copy]
    ) -> dict[str, Operand]:
        """Where the C core finds them."""
        operands = {}
        for operand, staged in self._staging.items():
            is_replayed = operand.is_drawn_epsilon and place.pixel_turn > 0
            if stage not in operand.stages or operand.shaped_like == "fused" or is_replayed:
                continue
            if isinstance(staged, Slots):
                operands[operand.name] = staged.operand(wave)
            elif last or operand.name != "result":
                piece = _piece(self._layer, operand.shaped_like, place)
                operands[operand.name] = staged.operand(
                    wave, piece, views, reads=operand.reads, writes=operand.name == "result"
                )
        return operands
