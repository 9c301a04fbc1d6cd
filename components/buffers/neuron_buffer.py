"""An SPU's neuron buffers: NBin for operands, and NBout for results and partial sums."""

from shiftbnn.components.buffers.buffer import Buffer


class NeuronBuffer(Buffer):
    """It stands for those of all SPUs, which fill and drain in step. Its sizes are one SPU's."""

    _other: "NeuronBuffer | None" = None

    def share_banks(self, other: "NeuronBuffer") -> None:
        """NBin and NBout are one set of banks, which each layer divides between them as it needs."""
        self._other, other._other = other, self

    @property
    def free_bytes(self) -> int:
        return self.capacity_bytes - self.occupied_bytes - (self._other.occupied_bytes if self._other else 0)
