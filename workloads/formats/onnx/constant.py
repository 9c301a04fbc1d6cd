"""A tensor that does not depend on the network's input: fixed values, or independent Gaussians."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftbnn.errors import InputError

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Constant:
    values: Array  # the means, if it is random
    is_known: bool = True  # if not, only the shape means anything
    sigma: Array | None = None
    noises: frozenset[str] = frozenset()  # the tensors of ε that it draws on

    @classmethod
    def of(cls, values: ArrayLike) -> Constant:
        return cls(np.asarray(values, np.float64))

    @classmethod
    def unknown(cls, dims: Sequence[int]) -> Constant:
        return cls(np.broadcast_to(np.float32(1), tuple(dims)), is_known=False)

    @property
    def dims(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def is_filler(self) -> bool:
        """One value repeated, as ConstantOfShape makes it in place of weights that were stripped."""
        return self.values.size > 1 and not any(self.values.strides) and self.sigma is None

    @property
    def number(self) -> float | None:
        """Its value, if it has only one."""
        is_single = self.is_known and self.sigma is None and self.values.min() == self.values.max()
        return float(self.values.flat[0]) if is_single else None

    def moved(self, move: Callable[[Array], Array]) -> Constant:
        """After a function that puts the values in other places, or changes their type."""
        values = move(self.values)
        self._check_independent(values.size)
        return replace(self, values=values, sigma=None if self.sigma is None else move(self.sigma))

    def reshaped(self, *dims: int) -> Constant:
        return self.moved(lambda values: values.reshape(dims))

    def as_type(self, kind: type[np.floating[Any]]) -> Constant:
        return self.moved(lambda values: values.astype(kind, copy=False)) if self.is_known else self

    def times(self, other: Constant) -> Constant:
        if self.sigma is not None and other.sigma is not None:
            raise InputError("a product of two random tensors is not Gaussian; only μ + σ·ε is supported")
        if other.sigma is not None:
            return other.times(self)
        if unknown := self._if_unknown(other):
            return unknown
        sigma = None if self.sigma is None else np.asarray(self.sigma * abs(other.values))
        return Constant(np.asarray(self.values * other.values), True, sigma, self.noises)

    def plus(self, other: Constant) -> Constant:
        if self.noises & other.noises:
            raise InputError("it adds two tensors that share their ε; only μ + σ·ε is supported")
        if unknown := self._if_unknown(other):
            return unknown
        values = np.asarray(self.values + other.values)
        sigmas = [each.sigma.reshape(values.shape) for each in (self, other) if each.sigma is not None]
        sigma = np.hypot(*sigmas) if len(sigmas) == 2 else next(iter(sigmas), None)
        return Constant(values, True, sigma, self.noises | other.noises)

    def negated(self) -> Constant:
        return replace(self, values=-self.values) if self.is_known else self

    def inverted(self) -> Constant:
        if self.sigma is not None:
            raise InputError("it divides by a random tensor; only μ + σ·ε is supported")
        return replace(self, values=1 / self.values) if self.is_known else self

    def _if_unknown(self, other: Constant) -> Constant | None:
        """The result of arithmetic with `other`, if that takes no computing."""
        result = Constant.unknown(np.broadcast_shapes(self.dims, other.dims))
        for operand in (self, other):
            operand._check_independent(result.values.size)
        return None if self.is_known and other.is_known else result

    def _check_independent(self, count: int) -> None:
        if self.sigma is not None and count != self.values.size:
            raise InputError(
                "it spreads one ε over several values; the accelerator draws one for each weight"
            )
