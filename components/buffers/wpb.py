"""The weight parameter buffer (WPB)."""

from shiftbnn.components.buffers.buffer import Buffer


class Wpb(Buffer):
    """Holds μ and σ, and the sums of their gradients. Each word that it reads goes to all SPUs at once."""
