"""Ways to lay a convolution on the PE tile. The controller and the buffers know none of them by name."""

from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.mappings.bm import BatchChannel
from shiftbnn.components.mappings.k import Kernel
from shiftbnn.components.mappings.mn import ChannelChannel, SwappingChannelChannel
from shiftbnn.components.mappings.rc import RowColumn
from shiftbnn.components.mappings.rc_plus import RowColumnPlus

MAPPINGS: dict[str, type[Mapping]] = {
    "rc": RowColumn,
    "mn": ChannelChannel,
    "mn-swap": SwappingChannelChannel,
    "k": Kernel,
    "bm": BatchChannel,
    "rc-plus": RowColumnPlus,
}
