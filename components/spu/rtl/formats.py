"""A step's number formats and update rule (docs/reference/numerics.md), as the shifts that the RTL takes."""

import math

from shiftbnn.components.spu.rtl.packing import Fields
from shiftbnn.native.ops import Arithmetic, Epsilon, Opcode, TileOp

_EPSILON_FRACTION, _GRADIENT_FRACTION = 3, 20
_SIGMA_GRADIENT_FRACTION = _GRADIENT_FRACTION + _EPSILON_FRACTION
_NO_BOUND = 1 << 30
_LONGEST_PRIOR_SHIFT = 30  # every weight has rounded to 0 by then


def format_fields(op: TileOp, arithmetic: Arithmetic) -> Fields:
    weight, sigma, activation = (
        arithmetic.weight_fraction,
        arithmetic.sigma_fraction,
        arithmetic.activation_fraction,
    )
    has_prior = arithmetic.kl_shift >= 0 and op.source is not Epsilon.NONE
    result_shifts = {
        Opcode.CONV_FW: weight,
        Opcode.CONV_BW: weight,
        Opcode.CONV_GC: activation + arithmetic.error_fraction - _GRADIENT_FRACTION,
    }

    def bound(value: float) -> int:
        return math.floor(min(max(value * 2**activation + 0.5, -_NO_BOUND), _NO_BOUND))

    return {
        "activation_fraction": activation,
        "sample_shift": _EPSILON_FRACTION + sigma - weight,
        "result_shift": result_shifts.get(op.opcode, 0),
        # The prior is 4w, hence the 2.
        "prior_shift": min(weight + arithmetic.kl_shift - 2 - _GRADIENT_FRACTION, _LONGEST_PRIOR_SHIFT),
        "has_prior": has_prior,
        "has_entropy": has_prior and arithmetic.entropy,
        "entropy_exponent": _SIGMA_GRADIENT_FRACTION - arithmetic.kl_shift + sigma,
        "low": bound(op.low),
        "high": bound(op.high),
    }


def rule_fields(op: TileOp, arithmetic: Arithmetic) -> Fields:
    """Without `continues` and `updates`, which differ from lane to lane."""

    def shifts(name: str, dropped_fraction: int) -> dict[str, int]:
        """The dither has 32 bits, and comes in before the last 32 places of the shift."""
        total = arithmetic.rate_shift + dropped_fraction
        return {f"{name}_early_shift": min(max(total - 32, 0), 63), f"{name}_shift": min(total, 32)}

    def dither(weights: int, start: int = 0) -> int:
        return (start + weights * arithmetic.dither_stride) % 2**32

    return {
        "rate": arithmetic.rate_multiplier,
        **shifts("mu", _GRADIENT_FRACTION - arithmetic.weight_fraction),
        **shifts("sigma", _SIGMA_GRADIENT_FRACTION - arithmetic.sigma_fraction),
        "sigma_floor": 1 << max(arithmetic.sigma_fraction - arithmetic.sigma_floor_shift, 0),
        "dither": dither(op.first_weight, arithmetic.dither),
        "dither_per_row": dither(op.weight_pitch),
        "dither_per_input": dither(op.rows.kernel * op.columns.kernel),
        "dither_per_tap": dither(1),
    }
