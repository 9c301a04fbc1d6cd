"""A pool, an add or the like that runs on each block of a convolution's results while that is in NBout."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from shiftbnn.components.geometry import Convolution, Cut, Direction, length_along, window_cut
from shiftbnn.components.schedule.arrays import FeatureMaps
from shiftbnn.components.schedule.elementwise import Access, MapPass, Place
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.schedule.tiling import FusedWindow
from shiftbnn.workloads.graph import Layer


class Fusion(NamedTuple):
    layer: Layer
    wanted: MapPass
    fed: tuple[str, ...]  # its operands that are the convolution's results
    others: Mapping[str, Access]
    keeps_input: bool  # another pass reads those results too, so they must still be written

    @classmethod
    def of(
        cls, layer: Layer, passes: Sequence[MapPass], produced: FeatureMaps, *, keeps_input: bool
    ) -> "Fusion | None":
        """None unless the layer is one pass, in which each channel needs only that channel of `produced`."""
        if len(passes) != 1:
            return None
        (wanted,) = passes
        fed = {name: each for name, each in wanted.operands.items() if each.maps.name == produced.name}
        others = {name: each for name, each in wanted.operands.items() if name not in fed}
        fed_box = Place.inputs if wanted.cutters else Place.outputs
        can_follow = (
            bool(fed)
            and wanted.channel_multiple == 1
            and wanted.shape == layer.shape
            and wanted.shape.channels == produced.shape.channels
            and not any(each.stays for each in wanted.operands.values())
            and all(each.box is fed_box and each.maps.shape == produced.shape for each in fed.values())
            and all(each.box is Place.outputs and each.maps.shape == layer.shape for each in others.values())
        )
        return cls(layer, wanted, tuple(fed), others, keeps_input) if can_follow else None

    def window(self, round_: Round) -> FusedWindow:
        return FusedWindow(self.layer.rows, self.layer.columns, self.layer.shape, self.wanted.cycles(round_))

    def cut(self, producer: Convolution, direction: Direction, its_cut: Cut) -> Cut:
        """The windows that lie in one tile of the convolution."""
        lengths = length_along(producer.result, direction), length_along(self.layer.shape, direction)
        return window_cut(getattr(self.layer, direction), *lengths, its_cut.outputs)

    def place(self, producer: Convolution, rows: Cut, columns: Cut, channels: range) -> Place:
        return Place(self.cut(producer, "rows", rows), self.cut(producer, "columns", columns), channels)
