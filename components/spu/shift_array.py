"""The shift array, which feeds the PE tile its neurons."""

from shiftbnn.components.mappings.base import ConvTile, Mapping
from shiftbnn.components.terms import Activity


class ShiftArray:
    """It passes neurons from PE to PE, through Reg-H and Reg-V, so that NBin is read only for new ones.

    It keeps pace with the PEs, and so adds no cycles. Under a mapping without one, every neuron is a read.
    """

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping

    def activity(self, tile: ConvTile) -> Activity:
        moves = self._mapping.moves(tile)
        return Activity(shift_cycles=moves.shift_cycles, nb_words=moves.neuron_reads)
