"""Collects an ONNX model's weights as initial means, with scales and shifts folded in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.formats.onnx.values import Constant
from shiftbnn.workloads.graph import InitialMean, Network


class Weights:
    def __init__(self) -> None:
        self._means: dict[str, InitialMean] = {}
        self._biased: set[str] = set()
        self._tensors: list[str] = []

    def add(
        self,
        layer: str,
        tensor: str,
        weights: Constant,
        bias: Constant | None,
        weight_factor: float = 1.0,
        bias_factor: float = 1.0,
    ) -> None:
        self._tensors.append(tensor)
        outputs = weights.dims[0]
        # Equal weights stand in for ones that were stripped, and would be a poor start for training.
        if weights.is_known and not weights.is_filler:
            self._means[layer] = InitialMean(np.ascontiguousarray(weights.values, np.float32))
            if weight_factor != 1:
                self.fold(layer, np.full(outputs, weight_factor), None, is_known=True)
        if bias is not None:
            if bias.dims not in ((), (1,), (1, 1), (outputs,), (1, outputs)):
                raise InputError(f"its bias, of shape {bias.dims}, does not fit its {outputs} outputs")
            shift = np.broadcast_to(bias.values.ravel(), outputs).astype(np.float64) * bias_factor
            self.fold(layer, None, shift, is_known=bias.is_known)

    def fold(
        self,
        layer: str,
        scale: NDArray[np.float64] | None,
        shift: NDArray[np.float64] | None,
        *,
        is_known: bool,
    ) -> bool:
        """Make the layer give output · scale + shift. Returns whether there were values to do it with."""
        if shift is not None:
            self._biased.add(layer)
        if not is_known:
            self._means.pop(layer, None)  # a part of a layer's values would mislead
        if layer not in self._means:
            return False
        weights, bias = self._means[layer]
        if scale is not None:
            weights = weights * scale.astype(np.float32).reshape(-1, *[1] * (weights.ndim - 1))
            bias = None if bias is None else (bias * scale).astype(np.float32)
        if shift is not None:
            bias = (shift if bias is None else bias + shift).astype(np.float32)
        self._means[layer] = InitialMean(weights, bias)
        return True

    def put_into(self, network: Network) -> Network:
        for layer, mean in self._means.items():
            if not all(values is None or np.isfinite(values).all() for values in mean):
                raise InputError(f"layer {layer!r}: its weights or biases include NaN or infinity")
        left_out = list(network.left_out)
        if len(set(self._tensors)) < len(self._tensors):
            left_out.append("weight sharing (each layer has its own copy)")
        if absent := len(self._tensors) - len(self._means):
            left_out.append(f"initial μ of {absent} of {len(self._tensors)} layers (the file has no values)")
        layers = tuple(replace(layer, bias=layer.name in self._biased) for layer in network.layers)
        return replace(network, layers=layers, left_out=tuple(left_out), initial_means=self._means)
