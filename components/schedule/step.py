"""The order of a step: in each round FW through all layers, the loss, then BW and GC from last to first."""

from collections.abc import Iterator
from dataclasses import replace

from shiftbnn.components.layers.catalog import backward_passes, forward_passes
from shiftbnn.components.layers.convolution import ConvolutionPass
from shiftbnn.components.layers.loss import loss_pass
from shiftbnn.components.schedule.capacity import BufferTooSmall
from shiftbnn.components.schedule.elementwise import plan_map_pass
from shiftbnn.components.schedule.job import Layout, Regions
from shiftbnn.components.schedule.program import Area, Extent, Pass, Tile, Visit
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.terms import ceil_div
from shiftbnn.errors import InputError
from shiftbnn.native.ops import LFSR_BYTES


class StepSchedule:
    """Making one checks that every layer fits the buffers, so a job fails before it starts or not at all."""

    def __init__(self, layout: Layout, regions: Regions, functional: bool) -> None:
        self._layout, self._regions, self._functional = layout, regions, functional
        self.rounds = ceil_div(layout.job.lanes, layout.round_lanes)
        # Rounds differ only in being first or last, and in how many examples their lanes span.
        kinds = {
            (round_.index == 0, round_.is_last, round_.activation(0).copies): round_
            for round_ in map(self.round, range(self.rounds))
        }
        self.sram_bytes = max(
            each.sram_bytes
            for round_ in kinds.values()
            for visit in self.visits(round_)
            for each in visit.passes
        )

    def round(self, index: int) -> Round:
        return Round(self._layout, self._regions, self._functional, index)

    def visits(self, round_: Round) -> Iterator[Visit]:
        forward = _forward(round_)
        visit = next(forward)
        visit = visit._replace(passes=[_move_lfsr_states(round_, writes=False), *visit.passes])
        for following in forward:
            yield visit
            visit = following
        # The next step starts where FW ended. Starting where BW ends would draw the same ε again.
        yield visit._replace(passes=[*visit.passes, _move_lfsr_states(round_, writes=True)])
        if self._layout.job.trains:
            yield from _backward(round_)


def check_buffers(layout: Layout, regions: Regions) -> None:
    """Raises InputError if some layer does not fit, and says which sizes all of them would fit."""
    given = hardware = layout.hardware
    first_error = None
    while True:
        try:
            StepSchedule(Layout(layout.job, hardware), regions, functional=False)
            break
        except BufferTooSmall as error:
            first_error = first_error or error
            wpb_bytes, nb_bytes = (
                max(hardware.wpb_bytes, error.wpb_bytes),
                max(hardware.nb_bytes, error.nb_bytes),
            )
            if (wpb_bytes, nb_bytes) == (hardware.wpb_bytes, hardware.nb_bytes):
                wpb_bytes, nb_bytes = (
                    2 * wpb_bytes,
                    2 * nb_bytes,
                )  # the two least needs are of different tiles
            hardware = replace(hardware, wpb_bytes=wpb_bytes, nb_bytes=nb_bytes)
    if first_error:
        sizes = (
            ("wpb.kib", hardware.wpb_bytes, given.wpb_bytes),
            ("nb.kib", hardware.nb_bytes, given.nb_bytes),
        )
        advice = " and ".join(f"{key}={ceil_div(enough, 1024)}" for key, enough, had in sizes if enough > had)
        raise InputError(f"{first_error}; the whole network fits with {advice}")


def _forward(round_: Round) -> Iterator[Visit]:
    network = round_.layout.job.network
    for index, layer in enumerate(network.layers):
        if layer.has_weights:
            passes = [ConvolutionPass(round_, index, ("FW",)).plan()]
            yield Visit(layer, ("FW",), passes, network.macs_of(layer))
        elif wanted := forward_passes(round_, index):
            passes = [plan_map_pass(round_, layer.name, "FW", each) for each in wanted]
            yield Visit(layer, ("FW",), passes, network.macs_of(layer))
    if network.is_classifier:
        taken = any(layer.name == "loss" for layer in network.layers)
        yield Visit(None, ("FW",), [loss_pass(round_)], title=f"{network.loss} loss" if taken else "loss")


def _backward(round_: Round) -> Iterator[Visit]:
    network = round_.layout.job.network
    has_errors: set[int] = set()
    for index, layer in reversed(list(enumerate(network.layers))):
        macs = network.macs_of(layer)
        if not layer.has_weights:
            if wanted := backward_passes(round_, index, has_errors):
                passes = [plan_map_pass(round_, layer.name, "BW", each) for each in wanted]
                yield Visit(layer, ("BW",), passes, macs * len(layer.inputs))
            continue
        source = layer.inputs[0]
        gradients = ConvolutionPass(round_, index, ("GC",))
        if not round_.layout.has_error[source]:
            yield Visit(layer, ("GC",), [gradients.plan()], macs)
            continue
        errors = ConvolutionPass(round_, index, ("BW",), source in has_errors)
        both = ConvolutionPass(round_, index, ("BW", "GC"), source in has_errors)
        has_errors.add(source)
        if both.cost < errors.cost + gradients.cost:
            yield Visit(layer, ("BW", "GC"), [both.plan()], macs)
        else:
            yield Visit(layer, ("BW",), [errors.plan()], macs)
            yield Visit(layer, ("GC",), [gradients.plan(enters=False)], macs)


def _move_lfsr_states(round_: Round, *, writes: bool) -> Pass:
    lane_bytes = round_.layout.hardware.generators * LFSR_BYTES
    address = round_.regions.lfsr_states.address + round_.first_lane * lane_bytes
    area = Area("grng", "control", not writes, writes, 0, 0, lane_bytes, 1)
    blocks = [area.open(Extent.contiguous(address, round_.lanes * lane_bytes))]
    return Pass([Tile("FW", blocks, blocks)], round_.sram_planner().end)
