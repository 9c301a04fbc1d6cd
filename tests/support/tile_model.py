"""What one tile op should leave in the SRAM, worked out in numpy from docs/reference/numerics.md."""

import itertools
from collections import Counter

import numpy as np

from shiftbnn.native.ops import Epsilon, Opcode, Saturations
from support.tiles import ELEMENT, FORWARD, WIDE, input_shape, read, result_shape, weight_shape


def rounded(value, shift):
    value = value.astype(object)  # Python's integers cannot overflow
    return (value + (1 << shift - 1)) >> shift if shift > 0 else value << -shift


def meetings(op):
    """Each tap of each output, in raster order: (output pixel, tap index, input pixel or None)."""

    def along(span, output):
        places = (output * span.stride + tap * span.dilation + span.origin for tap in range(span.kernel))
        return [place if 0 <= place < span.inputs else None for place in places]

    for pixel in np.ndindex(op.rows.outputs, op.columns.outputs):
        for tap, place in enumerate(itertools.product(along(op.rows, pixel[0]), along(op.columns, pixel[1]))):
            yield pixel, tap, None if None in place else place


class TileModel:
    def __init__(self, image, op, arithmetic):
        self.image, self.op, self.arithmetic = image, op, arithmetic
        self.is_float = arithmetic.bits == 32
        self.number = np.float32 if self.is_float else np.int64
        self.limit = (1 << arithmetic.bits - 1) - 1
        self.one = 1 if self.is_float else 1 << arithmetic.activation_fraction
        self.counts = Counter()
        self.x = self.load(op.x, *input_shape(op))
        self.dy = self.load(op.dy, op.rows.outputs, op.columns.outputs, op.groups * op.outputs)

    def load(self, operand, *shape, lanes=None):
        element = ELEMENT[self.arithmetic.bits]
        return read(self.image, operand, element, lanes or self.op.lanes, *shape).astype(self.number)

    def saturations(self):
        return Saturations(**self.counts)

    def saturate(self, value, counter=None, limit=None):
        if self.is_float:
            return value
        limited = np.clip(value, -(limit or self.limit), limit or self.limit)
        if counter:
            self.counts[counter] += int((limited != value).sum())
        return limited.astype(np.int64)

    def round(self, value, shift):
        return value if self.is_float else rounded(value, shift)

    def divide(self, value, n):
        return value / np.float32(n) if self.is_float else (2 * value + n) // (2 * n)

    def weights(self, counter=None):
        """Returns μ, σ, ε and w."""
        op, a = self.op, self.arithmetic
        mu, sigma = (self.load(operand, *weight_shape(op), lanes=1)[0] for operand in (op.mu, op.sigma))
        epsilon = self.load(op.epsilon, *weight_shape(op))
        if op.source == Epsilon.NONE:
            return mu, sigma, epsilon, np.broadcast_to(mu, epsilon.shape)
        epsilon = self.saturate(epsilon)
        noise = self.round(epsilon * sigma, 3 + a.sigma_fraction - a.weight_fraction)
        return mu, sigma, epsilon, self.saturate(mu + noise, counter)

    def patches(self):
        """[lane][row][column][output channel][weight]: what each weight is multiplied with."""
        op = self.op
        pixels = (op.lanes, op.rows.outputs, op.columns.outputs)
        taps = np.zeros((*pixels, op.groups * op.inputs, op.rows.kernel * op.columns.kernel), self.number)
        for pixel, tap, place in meetings(op):
            if place:
                taps[:, *pixel, :, tap] = self.x[:, *place]
        rows = taps.reshape(*pixels, op.groups, op.inputs * taps.shape[-1]).repeat(op.outputs, axis=3)
        return np.concatenate([rows, np.full_like(rows[..., : op.bias], self.one)], axis=-1)

    def total(self, terms, shape):
        """Adds one term at a time, as float32 requires."""
        return sum(terms, np.zeros(shape, self.number))

    def conv_fw(self):
        products = self.patches() * self.weights()[-1][:, None, None]
        sums = self.total(np.moveaxis(products, -1, 0), products.shape[:-1])
        return self.round(sums, self.arithmetic.weight_fraction)

    def conv_bw(self):
        op, area = self.op, self.op.rows.kernel * self.op.columns.kernel
        w = self.weights()[-1][..., : op.inputs * area].reshape(op.lanes, 1, 1, -1, op.inputs, area)
        errors = np.zeros((*self.x.shape[:3], self.dy.shape[-1], area), self.number)
        for pixel, tap, place in meetings(op):
            if place:
                errors[:, *place, :, tap] = self.dy[:, *pixel]
        sums = np.zeros((*self.x.shape[:3], op.groups, op.inputs), self.number)
        for m, tap in reversed(list(np.ndindex(errors.shape[-2:]))):
            sums[..., m // op.outputs, :] += w[..., m, :, tap] * errors[..., m, tap, None]
        return self.round(sums.reshape(self.x.shape), self.arithmetic.weight_fraction)

    def pool(self):
        op, x = self.op, self.x
        pooled, errors = np.zeros_like(self.dy), np.zeros_like(x)
        for pixel, taps in itertools.groupby(meetings(op), key=lambda meeting: meeting[0]):
            places = [place for _, _, place in taps if place]
            if not places:
                continue
            if op.opcode in (Opcode.AVG_POOL_FW, Opcode.AVG_POOL_BW):
                n = op.rows.kernel * op.columns.kernel if op.counts_padding else len(places)
                best = self.divide(self.total((x[:, *place] for place in places), pooled[:, *pixel].shape), n)
                shares = [self.divide(self.dy[:, *pixel], n)] * len(places)
            else:
                best, winner = x[:, *places[0]], 0
                for i, place in enumerate(places):
                    larger = x[:, *place] > best
                    best, winner = np.where(larger, x[:, *place], best), np.where(larger, i, winner)
                shares = [np.where(winner == i, self.dy[:, *pixel], 0) for i in range(len(places))]
            pooled[:, *pixel] = best
            for place, share in zip(places, shares, strict=True):
                errors[:, *place] += share
        return pooled if op.opcode in FORWARD else self.kept(errors)

    def kept(self, array):
        rows, columns = (slice(s.kept_first, s.kept_first + s.kept) for s in (self.op.rows, self.op.columns))
        return array[:, rows, columns]

    def route(self):
        op = self.op
        source, split = (self.x, op.groups) if op.opcode in FORWARD else (self.dy, op.outputs)
        grid = source.reshape(*source.shape[:3], split, source.shape[3] // split)
        return grid.swapaxes(3, 4).reshape(source.shape)

    def result(self, value=None):
        op, name = self.op, self.op.opcode.name.lower()
        if value is None:
            value = getattr(self, name if "conv" in name else "pool" if "pool" in name else "route")()
        own = self.saturate(value)
        total = own if op.addend is None else own + self.load(op.addend, *result_shape(op))
        result = self.saturate(total)
        low, high = np.float32(op.low), np.float32(op.high)
        if not self.is_float:
            counter = "activations" if op.opcode in FORWARD else "errors"
            self.counts[counter] += int(((own != value) | (result != total)).sum())
            low, high = (np.floor(bound * self.one + 0.5) for bound in (op.low, op.high))
        if op.opcode in FORWARD:
            return self.saturate(np.where(result < low, low, np.where(result > high, high, result)))
        if op.opcode in (Opcode.MAX_POOL_BW, Opcode.LOSS):
            mask = self.x if op.opcode == Opcode.LOSS else self.kept(self.x)
        elif op.mask is None:
            return result
        else:
            mask = self.load(op.mask, *result_shape(op))
        return np.where((low < mask) & (mask < high), result, 0)

    def gradient_sums(self):
        op, a = self.op, self.arithmetic
        _, sigma, epsilon, w = self.weights("weights")
        products = self.patches() * self.dy[..., None]
        pixels = np.ndindex(products.shape[1:3])
        likelihood = self.total((products[:, *pixel] for pixel in pixels), w.shape)
        gradient, entropy = self.round(likelihood, a.activation_fraction + a.error_fraction - 20), 0
        if a.kl_shift >= 0 and op.source != Epsilon.NONE:
            kl = np.float32(2.0**-a.kl_shift)
            gradient = gradient + (
                4 * kl * w if self.is_float else rounded(w, a.weight_fraction + a.kl_shift - 22)
            )
            if a.entropy and self.is_float:
                entropy = kl / sigma
            elif a.entropy:
                k = 23 - a.kl_shift + a.sigma_fraction - np.log2(np.maximum(sigma, 1)).astype(int)
                entropy = np.where(k < 0, 0, 1 << np.clip(k, 0, 30))
        gradient = self.saturate(gradient, "gradients", (1 << 23) - 1)
        sums = read(self.image, op.gradient_sums, WIDE[a.bits], 1, 2, *sigma.shape)[0] * op.continues_sums
        return sum(gradient, sums[0] + 0), sum(gradient * epsilon - entropy, sums[1] + 0)

    def updated(self):
        """The new μ and σ."""
        a, (mu, sigma, _, _), (mu_sum, sigma_sum) = self.arithmetic, self.weights(), self.gradient_sums()

        def step(total, shift):
            if self.is_float:
                return np.float32(a.rate_multiplier * 2.0**-a.rate_shift) * total
            shift += a.rate_shift
            rows, columns = np.indices(total.shape).astype(object)
            places = self.op.first_weight + rows * self.op.weight_pitch + columns
            dither = (a.dither + places * a.dither_stride) % 2**32
            return (total.astype(object) * a.rate_multiplier + (dither << shift >> 32)) >> shift

        mu = self.saturate(mu - step(mu_sum, 20 - a.weight_fraction), "parameters")
        if self.op.source == Epsilon.NONE:
            return mu, sigma
        floor = (
            2.0**-a.sigma_floor_shift
            if self.is_float
            else 1 << max(a.sigma_fraction - a.sigma_floor_shift, 0)
        )
        sigma = sigma - step(sigma_sum, 23 - a.sigma_fraction)
        return mu, self.saturate(np.where(sigma > floor, sigma, floor), "parameters")
