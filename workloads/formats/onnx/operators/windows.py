"""ONNX's ways of stating a sliding window, in the layer graph's terms."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.step import Padding
from shiftbnn.workloads.graph import Axis


class Window(NamedTuple):
    rows: Axis
    columns: Axis

    @classmethod
    def of(cls, node: Node, sides: Sequence[int], kernel: Sequence[int]) -> "Window":
        """Of a Conv or a pool that slides over one or two `sides`."""
        count = len(sides)
        strides, dilations = (node.attributes.get(name, [1] * count) for name in ("strides", "dilations"))
        pads, rule = node.attributes.get("pads", [0] * 2 * count), node.attributes.get("auto_pad")
        axes = [Axis(), Axis()]
        for size, *fields in zip(sides, kernel, strides, dilations, pads[:count], pads[count:], strict=True):
            axis = Axis(*fields)
            if rule in (b"SAME_UPPER", b"SAME_LOWER"):
                total = max((math.ceil(size / axis.stride) - 1) * axis.stride + axis.reach - size, 0)
                before = total // 2 if rule == b"SAME_UPPER" else total - total // 2
                axis = axis._replace(before=before, after=total - before)
            elif rule == b"VALID":
                axis = axis._replace(before=0, after=0)
            axes.append(axis)
        return cls(*axes[-2:])

    @property
    def is_padded(self) -> bool:
        return any(axis.before or axis.after for axis in self)

    @property
    def keys(self) -> dict[str, list[int]]:
        """As a network file states it."""
        kernel, stride, dilation, before, after = map(list, zip(*self, strict=True))
        return {"kernel": kernel, "stride": stride, "dilation": dilation, "padding": before + after}

    def around(self, padding: Padding) -> "Window":
        """With a Pad node's rows and columns as its own."""
        top, left, bottom, right = padding.sides
        rows, columns = self
        return Window(
            rows._replace(before=rows.before + top, after=rows.after + bottom),
            columns._replace(before=columns.before + left, after=columns.after + right),
        )

    def rounded_up(self, height: int, width: int) -> "Window":
        """A pool's ceil_mode: one more window over each edge, if it starts inside the input."""
        return Window(_rounded_up(self.rows, height), _rounded_up(self.columns, width))


def _rounded_up(axis: Axis, size: int) -> Axis:
    overhang = (axis.reach - size - axis.before - axis.after) % axis.stride
    wider = axis._replace(after=axis.after + overhang)
    return wider if (wider.output_size(size) - 1) * axis.stride < axis.before + size else axis
