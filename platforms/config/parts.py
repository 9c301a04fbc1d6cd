"""The classes that a platform is built of."""

from dataclasses import dataclass, field

from shiftbnn.components.buffers.neuron_buffer import NeuronBuffer
from shiftbnn.components.buffers.wpb import Wpb
from shiftbnn.components.ddr3.dram import Dram
from shiftbnn.components.ddr3.memory import Ddr3
from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.spu.spu import Spu
from shiftbnn.platforms.config.python_file import PythonFile

BASE_CLASSES = {"spu": Spu, "wpb": Wpb, "nb": NeuronBuffer, "dram": Dram, "mapping": Mapping}
OWN_MAPPING = "own"  # the value of the setting `mapping` that stands for a platform's own class


@dataclass(frozen=True)
class PartClasses:
    # It stands first, because unpickling it defines the classes that follow.
    source: PythonFile | None = field(default=None, repr=False)
    spu: type[Spu] = Spu
    wpb: type[Wpb] = Wpb
    nb: type[NeuronBuffer] = NeuronBuffer
    dram: type[Dram] = Ddr3
    mapping: type[Mapping] | None = None

    @property
    def own(self) -> dict[str, str]:
        """The names of the classes that are not the built-in ones, by part."""
        chosen = {part: getattr(self, part) for part in BASE_CLASSES}
        return {part: kind.__name__ for part, kind in chosen.items() if kind != getattr(PartClasses, part)}

    @property
    def identity(self) -> tuple[str, ...]:
        """It changes whenever the file that defines the parts does."""
        return (*self.own.values(), self.source.digest) if self.source else tuple(self.own.values())
