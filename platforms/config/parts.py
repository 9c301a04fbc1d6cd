"""The classes that a platform is built of."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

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
        """It changes whenever the platform's file does, or another file that defines one of its classes."""
        files = {file for part in self.own for file in _imported_files(getattr(self, part))}
        digests = [PythonFile.read(file).digest for file in files]
        return (*self.own.values(), *sorted(digests), *([self.source.digest] if self.source else []))


def _imported_files(kind: type) -> Iterator[str]:
    """Those of a class and its bases, apart from this package's, Python's and the platform's own file."""
    for base in kind.__mro__:
        package = base.__module__.partition(".")[0]
        if not package.startswith("shiftbnn") and package not in sys.stdlib_module_names:
            file = getattr(sys.modules.get(base.__module__), "__file__", None)
            if file and Path(file).is_file():
                yield file
