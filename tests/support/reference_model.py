"""A fixed-point training step in plain numpy, after docs/reference/numerics.md.

It shares no code with the product: there are no tiles and no reversal, and ε is simply kept.
"""

import math

import numpy as np

from shiftbnn.workloads.graph import Curve, Kind
from support.curves import NOT_MONOTONIC, sloped_words, value_words

TAPS = (256, 254, 251, 246)


def rounded(value, shift):
    return (value + (1 << shift - 1)) >> shift if shift > 0 else value << -shift


def divided(value, count):
    return (2 * value + count) // (2 * count)


def draw(state, count, decorrelate):
    """Returns `count` ε and the state after them. Bit i − 1 of the state is register R(i)."""
    values = []
    for _ in range(count):
        state = (state << 1 | sum(state >> tap - 1 for tap in TAPS) & 1) % 2**256
        values.append((state.bit_count() - 128) * (-1 if decorrelate and (state ^ state >> 100) & 1 else 1))
    return values, state


class ReferenceStep:
    """`mu` and `sigma` are flat; sigma is None in a plain network. `states[lane][generator]` are ints."""

    def __init__(self, network, arithmetic, blocks_of, mu, sigma, states):
        self.network, self.a, self.blocks_of = network, arithmetic, blocks_of
        self.mu, self.states = mu.astype(np.int64), states
        self.sigma = None if sigma is None else sigma.astype(np.int64)
        self.limit = 2 ** (arithmetic.bits - 1) - 1
        self.saturations = dict.fromkeys(("weights", "activations", "errors", "gradients", "parameters"), 0)
        self.places, end = {}, 0
        for index, layer in enumerate(network.layers):
            if layer.has_weights:
                self.places[index] = slice(
                    end, end := end + layer.shape.channels * (network.fan_in(layer) + layer.bias)
                )

    def run(self, inputs, labels, samples):
        """`inputs` are stored words, [example][row][column][channel]."""
        a, totals = self.a, np.zeros((2, len(self.mu)), object)
        for lane in range(len(inputs) * samples):
            epsilon = self.draw_epsilon(lane)
            w = self.mu
            if self.sigma is not None:
                w = self.sat(
                    w + rounded(epsilon * self.sigma, 3 + a.sigma_fraction - a.weight_fraction), "weights"
                )
            maps = self.forward(inputs[lane // samples].astype(np.int64), w)
            gradient = rounded(
                self.backward(maps, labels[lane // samples], w), a.activation_fraction + a.error_fraction - 20
            )
            if self.sigma is not None and a.kl_shift >= 0:
                gradient = gradient + rounded(w, a.weight_fraction + a.kl_shift - 22)
                if a.entropy:
                    powers = (
                        23 - a.kl_shift + a.sigma_fraction - np.log2(np.maximum(self.sigma, 1)).astype(int)
                    )
                    totals[1] -= np.where(powers < 0, 0, 1 << np.clip(powers, 0, 30))
            gradient = self.sat(gradient, "gradients", 2**23 - 1)
            totals += [gradient, gradient * epsilon]

        in_layer = np.concatenate([np.arange(each.stop - each.start) for each in self.places.values()])
        dither = (a.dither + in_layer.astype(object) * a.dither_stride) % 2**32

        def step(total, shift):
            return ((total * a.rate_multiplier + (dither << shift >> 32)) >> shift).astype(np.int64)

        self.mu = self.sat(self.mu - step(totals[0], a.rate_shift + 20 - a.weight_fraction), "parameters")
        if self.sigma is not None:
            sigma = self.sigma - step(totals[1], a.rate_shift + 23 - a.sigma_fraction)
            self.sigma = self.sat(
                np.maximum(sigma, 1 << max(a.sigma_fraction - a.sigma_floor_shift, 0)), "parameters"
            )

    def sat(self, values, counter, limit=None):
        limit = limit or self.limit
        self.saturations[counter] += int((abs(values) > limit).sum())
        return np.clip(values, -limit, limit)

    def draw_epsilon(self, lane):
        epsilon = np.zeros(len(self.mu), np.int64)
        for index, place in self.places.items() if self.sigma is not None else ():
            layer = self.network.layers[index]
            shape = (*self.network.weight_shape(layer), 1, 1)[:4]
            blocks = self.blocks_of(layer)
            owner = np.ravel_multi_index(np.indices(shape), blocks, mode="wrap").reshape(shape[0], -1)
            owner = np.c_[owner, owner[:, : layer.bias]].ravel()
            for generator in np.unique(owner):
                mine = np.flatnonzero(owner == generator)
                state = self.states[lane][generator]
                epsilon[place][mine], self.states[lane][generator] = draw(
                    state, len(mine), self.a.decorrelate
                )
        return np.clip(epsilon, -self.limit, self.limit)

    def bounds(self, layer):
        scale = 2**self.a.activation_fraction
        return [edge if math.isinf(edge) else math.floor(edge * scale + 0.5) for edge in layer.activation]

    def finish(self, value, addend, counter):
        first = np.clip(value, -self.limit, self.limit)
        second = np.clip(first + addend, -self.limit, self.limit)
        self.saturations[counter] += int(((first != value) | (second != first + addend)).sum())
        return second

    def windows(self, layer):
        """For each output pixel: itself, and the (tap, input pixel) pairs that do not fall on padding."""
        source = self.network.input_shape(layer)
        for pixel in np.ndindex(layer.shape.height, layer.shape.width):
            taps = []
            for tap in np.ndindex(layer.rows.kernel, layer.columns.kernel):
                axes = zip(pixel, tap, (layer.rows, layer.columns), strict=True)
                at = tuple(o * axis.stride + k * axis.dilation - axis.before for o, k, axis in axes)
                if 0 <= at[0] < source.height and 0 <= at[1] < source.width:
                    taps.append((tap, at))
            yield pixel, taps

    def split(self, index, flat):
        """Views of a layer's weights, as [group][output][input][kernel row][kernel column], and biases."""
        layer = self.network.layers[index]
        rows = flat[self.places[index]].reshape(layer.shape.channels, -1)
        fan_in, kernel = self.network.fan_in(layer), (layer.rows.kernel, layer.columns.kernel)
        weights = rows[:, :fan_in].reshape(layer.groups, len(rows) // layer.groups, -1, *kernel)
        return weights, rows[:, fan_in:]

    def forward(self, image, w):
        maps = [image]
        for index, layer in enumerate(self.network.layers[1:], 1):
            x, addend = maps[layer.inputs[0]], 0
            y = np.zeros((layer.shape.height, layer.shape.width, layer.shape.channels), np.int64)
            if layer.has_weights:
                x = x.reshape(1, 1, -1) if layer.kind is Kind.FC else x
                weights, bias = self.split(index, w)
                for pixel, taps in self.windows(layer):
                    for tap, at in taps:
                        y[pixel] += np.einsum(
                            "gmn,gn->gm", weights[..., *tap], x[at].reshape(layer.groups, -1)
                        ).ravel()
                y = rounded(y + (bias.sum(axis=1) << self.a.activation_fraction), self.a.weight_fraction)
            elif layer.kind in (Kind.MAX_POOL, Kind.AVG_POOL):
                for pixel, taps in self.windows(layer):
                    seen = np.array([x[at] for _, at in taps])
                    y[pixel] = (
                        seen.max(0)
                        if layer.kind is Kind.MAX_POOL
                        else divided(seen.sum(0), area(layer, taps))
                    )
            elif layer.kind is Kind.CONCAT:
                y = np.concatenate([maps[source] for source in layer.inputs], axis=concat_axis(layer))
            elif layer.kind is Kind.AFFINE:
                multipliers, fractions = multipliers_of(layer)
                offsets = np.floor(np.array(layer.shift) * 2.0 ** (self.a.activation_fraction + 8) + 0.5)
                y = rounded(each_rounded(x * multipliers, fractions - 8) + offsets.astype(np.int64), 8)
            elif layer.kind is Kind.MULTIPLY:
                y = rounded(x * maps[layer.inputs[1]], self.a.activation_fraction)
            elif layer.kind is Kind.SLICE:
                y = x[box_of(layer)]
            else:
                y = x.reshape(*x.shape[:2], layer.groups, -1).swapaxes(2, 3).reshape(x.shape)
                addend = maps[layer.inputs[1]] if layer.kind is Kind.ADD else 0
            y = self.finish(y, addend, "activations")
            if isinstance(layer.activation, Curve):
                y = value_words(layer.activation, y, self.a.activation_fraction)
            else:
                y = np.clip(y, *self.bounds(layer))
            maps.append(np.clip(y, -self.limit, self.limit).astype(np.int64))
        return maps

    def backward(self, maps, label, w):
        layers, errors, likelihood = self.network.layers, {}, np.zeros_like(w)

        def learns(index):
            return layers[index].has_weights or any(map(learns, layers[index].inputs))

        def send(index, value):
            if not learns(index):
                return
            activation, y, value = layers[index].activation, maps[index], value.reshape(maps[index].shape)
            if isinstance(activation, Curve) and activation.name not in NOT_MONOTONIC:
                value = sloped_words(activation, value, y, fraction)
            errors[index] = self.finish(value, errors.get(index, 0), "errors")
            if not isinstance(activation, Curve):
                low, high = self.bounds(layers[index])
                errors[index] = np.where((low < y) & (y < high), errors[index], 0)

        fraction = self.a.activation_fraction
        loss_error = self.gaussian_error if self.network.loss == "gaussian" else self.softmax_error
        send(len(layers) - 1, loss_error(maps[-1].ravel(), label))
        for index in filter(errors.__contains__, reversed(range(1, len(layers)))):
            layer, dy = layers[index], errors[index]
            x = maps[layer.inputs[0]]
            x = x.reshape(1, 1, -1) if layer.kind is Kind.FC else x
            dx = np.zeros_like(x)
            if layer.has_weights:
                (weights, _), (dw, db) = self.split(index, w), self.split(index, likelihood)
                db += dy.sum(axis=(0, 1))[:, None] << self.a.activation_fraction
                for pixel, taps in self.windows(layer):
                    error = dy[pixel].reshape(layer.groups, -1)
                    for tap, at in taps:
                        dx[at] += np.einsum("gmn,gm->gn", weights[..., *tap], error).ravel()
                        dw[..., *tap] += np.einsum("gm,gn->gmn", error, x[at].reshape(layer.groups, -1))
                send(layer.inputs[0], rounded(dx, self.a.weight_fraction))
            elif layer.kind in (Kind.MAX_POOL, Kind.AVG_POOL):
                for pixel, taps in self.windows(layer):
                    winner = np.array([x[at] for _, at in taps]).argmax(0)
                    for place, (_, at) in enumerate(taps):
                        is_max = layer.kind is Kind.MAX_POOL
                        dx[at] += (
                            dy[pixel] * (winner == place) if is_max else divided(dy[pixel], area(layer, taps))
                        )
                send(layer.inputs[0], dx)
            elif layer.kind is Kind.CONCAT:
                axis = concat_axis(layer)
                ends = np.cumsum([maps[source].shape[axis] for source in layer.inputs])
                for source, part in zip(layer.inputs, np.split(dy, ends[:-1], axis=axis), strict=True):
                    send(source, part)
            elif layer.kind is Kind.AFFINE:
                multipliers, fractions = multipliers_of(layer)
                send(layer.inputs[0], each_rounded(dy * multipliers, fractions))
            elif layer.kind is Kind.MULTIPLY:
                second = maps[layer.inputs[1]]
                spread = tuple(axis for axis in range(3) if second.shape[axis] == 1)
                send(layer.inputs[0], rounded(dy * second, fraction))
                send(layer.inputs[1], rounded((dy * x).sum(spread), fraction))
            elif layer.kind is Kind.SLICE:
                dx[box_of(layer)] = dy
                send(layer.inputs[0], dx)
            elif isinstance(layer.activation, Curve) and layer.activation.name in NOT_MONOTONIC:
                send(layer.inputs[0], sloped_words(layer.activation, dy, x, fraction))
            else:
                for source in layer.inputs:
                    send(source, dy.reshape(*dy.shape[:2], -1, layer.groups).swapaxes(2, 3))
        return likelihood

    def gaussian_error(self, outputs, label):
        """`label` is the targets and their precisions."""
        targets, precisions = label.astype(float)
        error = np.nan_to_num((outputs / 2**self.a.activation_fraction - targets) * precisions)
        return np.floor(error * 2**self.a.error_fraction + 0.5).astype(np.int64)

    def softmax_error(self, logits, label):
        exponents = [
            rounded(int(logits.max() - x) * 1549082005, 22 + self.a.activation_fraction) for x in logits
        ]
        powers = [round(2 ** (30 - t % 256 / 256)) << 10 >> t // 256 for t in exponents]
        error = np.array([divided(power << self.a.error_fraction, sum(powers)) for power in powers])
        error[label] -= 1 << self.a.error_fraction
        return error


def area(layer, taps):
    return layer.rows.kernel * layer.columns.kernel if layer.counts_padding else len(taps)


def concat_axis(layer):
    return (2, 0, 1)[layer.settings[0]]


def box_of(layer):
    channels, rows, columns = map(slice, layer.settings, np.add(layer.settings, layer.shape))
    return rows, columns, channels


def multipliers_of(layer):
    """An affine layer's scales as 15 bits and a sign, and the fraction bits of each."""
    fractions = np.clip(15 - np.frexp(layer.scale)[1], -14, 62)
    return np.clip(np.floor(np.ldexp(layer.scale, fractions) + 0.5), -32767, 32767).astype(
        np.int64
    ), fractions


each_rounded = np.vectorize(lambda value, shift: rounded(int(value), int(shift)))
