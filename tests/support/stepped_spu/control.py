"""What the stepped SPU's controllers share: a tile's loops, the GRNGs' bookkeeping and the interlocks.

A controller yields one word a cycle. It never computes a duration: it waits until a GRNG stands at the right
place, or until another stream of words has given what it needs.
"""

from bisect import bisect_left
from collections import Counter
from itertools import groupby, product
from typing import NamedTuple

from shiftbnn.native.ops import Epsilon, Opcode
from support.stepped_spu.datapath import ONE, TABLES, Word

_QUEUED_RUNS = 64


class Sweep(NamedTuple):
    """Along one axis: results that meet the same taps, and the neuron that each pair needs."""

    results: list
    taps: list
    neuron: object


def chunks(items, size):
    items = list(items)
    return [items[start : start + size] for start in range(0, len(items), size)]


def overlapped(producer, consumer, slots):
    """Issues two streams side by side. They wait for each other on the semaphores "free" and "full"."""
    semaphores, streams = Counter(free=slots), [producer, consumer]
    waiting = [next(stream, None) for stream in streams]
    while any(waiting):
        ready = [at for at, word in enumerate(waiting) if word and (not word.takes or semaphores[word.takes])]
        assert ready, "deadlock"
        merged = Word()
        for at in ready:
            word = waiting[at]
            semaphores[word.takes] -= 1
            semaphores[word.gives] += 1
            for name in TABLES:
                getattr(merged, name).update(getattr(word, name))
            merged.reduce = merged.reduce or word.reduce
            merged.clocks_shift_units |= word.clocks_shift_units
            waiting[at] = next(streams[at], None)
        yield merged


def guarded(words, takes, gives):
    words = list(words) or [Word()]
    words[0].takes, words[-1].gives = takes, gives
    return words


class Control:
    """Runs one TileOp. A weight is its (row, column) in the layer, and `blocks` says who draws it."""

    tree_levels = 0

    def __init__(self, op, dense, size, blocks, reverses, skips):
        self.op, self.size, self.width, self.blocks = op, size, size, blocks
        self.reverses, self.skips = reverses, skips
        self.direction = 1 if op.opcode is Opcode.CONV_FW else -1
        self.rectifies = op.opcode is Opcode.CONV_FW and op.low == 0
        self.generates = op.source is not Epsilon.LOADED
        self.area = op.rows.kernel * op.columns.kernel
        self.dense = dense
        self.neighbours_share = all(
            span.dilation == 1 and (span.stride == 1 or op.opcode is Opcode.CONV_BW)
            for span in (op.rows, op.columns)
        )
        self._deposited = set()
        self.corner = op.stream.first_row, op.stream.first_input
        self.bias_column = op.stream.layer_inputs * self.area
        self._served = {}
        for weight in product(range(op.stream.layer_rows), range(self.bias_column + op.stream.layer_bias)):
            self._served.setdefault(self.grng_of(weight), []).append(weight)
        self.start_positions = self._start_positions()
        self._positions, self._saved = dict(self.start_positions), {}

    def words(self):
        stages = {Opcode.CONV_FW: self.forward, Opcode.CONV_BW: self.backward, Opcode.CONV_GC: self.gradients}
        yield from stages[self.op.opcode]()
        if self.skips and (self.op.last or self.op.opcode is not Opcode.CONV_GC):
            yield from self._shift_to({grng: edges[1] for grng, edges in self._row_edges().items()})

    def weight(self, group, output, input_, tap_row=0, tap_column=0):
        """An input of None means the bias."""
        op = self.op
        row = op.stream.first_row + group * op.outputs + output
        if input_ is None:
            return row, self.bias_column
        return row, (op.stream.first_input + input_) * self.area + tap_row * op.columns.kernel + tap_column

    def grng_of(self, weight):
        row, column = weight
        input_, tap = divmod(column % self.bias_column, self.area)
        index = 0
        for at, count in zip((row, input_, *divmod(tap, self.op.columns.kernel)), self.blocks, strict=True):
            index = index * count + at % count
        return index

    def in_order(self, items):
        return list(items)[:: self.direction]

    def row_blocks(self, at_once):
        """Where GRNGs run, blocks are the layer's."""
        blocks = []
        for group in range(self.op.groups):
            first = self.weight(group, 0, 0)[0] if self.generates else 0
            by_block = groupby(
                range(self.op.outputs), lambda output, first=first: (first + output) // at_once
            )
            blocks += [(group, list(outputs)) for _, outputs in by_block]
        return self.in_order(blocks)

    def sweeps(self, span):
        """One for FW and GC. BW has one for each phase of the stride, with the taps in reverse."""

        def neuron(output, tap):
            return output * span.stride + tap * span.dilation + span.origin

        def error(input_, tap):
            return (input_ - neuron(0, tap)) // span.stride

        taps = list(range(span.kernel))
        if self.op.opcode is not Opcode.CONV_BW:
            return [Sweep(list(range(span.outputs)), taps, neuron)]
        if self.dense:
            return [Sweep([neuron(0, tap)], [tap], error) for tap in taps[::-1]]
        return [
            Sweep(
                list(range(phase, span.inputs, span.stride)),
                [tap for tap in taps[::-1] if (phase - neuron(0, tap)) % span.stride == 0],
                error,
            )
            for phase in range(min(span.stride, span.inputs))
        ]

    @property
    def needs_kernel_store(self):
        """A phase takes only some taps, but a GRNG gives them all in turn."""
        strided = self.op.rows.stride > 1 or self.op.columns.stride > 1
        return self.generates and (self.area > 1 if self.dense else strided)

    def _edges(self, row, with_bias):
        """For each GRNG of this row, where the tile's part of the row begins and ends, going forward."""
        first = self.op.stream.first_input * self.area
        columns = first, first + self.op.inputs * self.area + with_bias
        per_row = self.blocks[1] * self.blocks[2] * self.blocks[3]
        grngs = range(row % self.blocks[0] * per_row, (row % self.blocks[0] + 1) * per_row)
        return {
            grng: [bisect_left(self._served[grng], (row, column)) for column in columns]
            for grng in grngs
            if grng in self._served
        }

    def _row_edges(self):
        """For each GRNG, where the tile's whole rows begin and end, in the direction of its shifts."""
        rows = self.op.stream.first_row, self.op.stream.first_row + self.op.groups * self.op.outputs
        return {
            grng: self.in_order(bisect_left(served, (row, 0)) for row in rows)
            for grng, served in self._served.items()
        }

    def _start_positions(self):
        """At the tile's first weights. A tile that skips goes through whole rows."""
        op, positions = self.op, {}
        if self.skips:
            return {grng: edges[0] for grng, edges in self._row_edges().items()}
        for row in self.in_order(range(op.stream.first_row, op.stream.first_row + op.groups * op.outputs)):
            for grng, edges in self._edges(row, op.bias).items():
                positions.setdefault(grng, self.in_order(edges)[0])
        return positions

    def seek(self, group, outputs):
        """Brings the GRNGs of these rows to their first weights."""
        targets, with_bias = {}, self.op.bias and self.op.opcode is not Opcode.CONV_BW
        for output in outputs if self.generates else ():
            row, _ = self.weight(group, output, 0)
            targets |= {grng: self.in_order(edges)[0] for grng, edges in self._edges(row, with_bias).items()}
        yield from self._shift_to(targets)
        self.forget_saved_states()

    def _shift_to(self, targets):
        while behind := [grng for grng, target in targets.items() if self._positions[grng] != target]:
            for grng in behind:
                assert (targets[grng] - self._positions[grng]) * self.direction > 0
                self._positions[grng] += self.direction
            yield Word(shifts=dict.fromkeys(behind))

    def forget_saved_states(self):
        """Each GRNG saves its state again at its next draw."""
        self._saved = {}

    def draw(self, word, unit, weight):
        """A GRNG can give its next ε, or the one at its saved state, and no other."""
        grng = self.grng_of(weight)
        word.draws[unit] = weight, grng
        if not self.generates:
            return
        needed = bisect_left(self._served[grng], weight) + (self.direction < 0)
        assert grng not in word.shifts, "a GRNG shifts once a cycle"
        if needed != self._positions[grng]:
            assert needed == self._saved.get(grng), f"GRNG {grng} cannot reach {weight}"
            word.shifts[grng] = "restore"
        else:
            word.shifts[grng] = None if grng in self._saved else "save"
            self._saved.setdefault(grng, needed)
        self._positions[grng] = needed + self.direction

    def summed(self, words, addresses, first, last):
        """Makes `words` one run of accumulation, of the results with these `addresses`."""
        words = list(words)
        if words:
            words[0].starts = dict.fromkeys(addresses) if first else addresses
        if last:
            words = words or [Word(starts=dict.fromkeys(addresses))]
            words[-1].finishes = addresses
        elif words:
            words[-1].spills = addresses
        return words

    def deposit(self, word, pe, address, ends=False):
        word.deposits[pe] = address, address in self._deposited or not self.op.first, ends
        self._deposited.add(address)

    def staggered(self, words):
        """Gives PE i its share of each word i cycles late, just as the sum reaches it."""
        delays = [None] * self.size**2
        while any(delays := [next(words, None), *delays[:-1]]):
            word = Word(reduce="chain", clocks_shift_units=bool(delays[0] and delays[0].clocks_shift_units))
            for pe, delayed in enumerate(delays):
                for name in TABLES if delayed else ():
                    if pe in getattr(delayed, name):
                        getattr(word, name)[pe] = getattr(delayed, name)[pe]
            yield word

    def round_from_nbout(self, channels):
        op = self.op
        pixels = [
            pixel
            for rows, columns in product(self.sweeps(op.rows), self.sweeps(op.columns))
            for pixel in product(rows.results, columns.results)
        ]
        blocks = chunks(range(channels), self.size**2) if op.last else []
        for group, block, pixel in product(range(op.groups), blocks, pixels):
            addresses = {pe: (*pixel, group * channels + channel) for pe, channel in enumerate(block)}
            starts = {pe: at if at in self._deposited else None for pe, at in addresses.items()}
            yield Word(starts=starts, finishes=addresses)

    def bias_gradient(self, group, output):
        """The run in which one PE sums an output's errors."""
        op = self.op
        pixels = product(range(op.rows.outputs), range(op.columns.outputs))
        addresses = [("dy", *pixel, group * op.outputs + output) for pixel in pixels]
        words = [Word(reads={0: at}, neurons={0: ("port", 0)}, factors={0: ONE}) for at in addresses]
        return [(words, {0: self.weight(group, output, None)})]

    def run_gradients(self, batches):
        """`batches` has (group, outputs, runs) for each block of rows. A run is a list of (words, weights).

        The PEs hand a run's gradients to the updaters, which work through them while the next is summed.
        """

        def multipliers(run):
            for words, weights in run:
                words[0].starts = dict.fromkeys(weights) if self.op.first else weights
                setattr(words[-1], "hand_offs" if self.op.last else "spills", weights)
                yield from words

        def updaters(run):
            queues = {}
            for weight in sorted(weight for _, weights in run for weight in weights.values()):
                queues.setdefault(self.grng_of(weight), []).append(weight)
            while any(queues.values()):
                word = Word(updates={unit: queue.pop() for unit, queue in queues.items() if queue})
                for unit, weight in word.updates.items():
                    self.draw(word, unit, weight)
                yield word

        def consumer():
            for group, outputs, runs in batches:
                yield from self.seek(group, outputs)
                for run in runs:
                    yield from guarded(updaters(run), "full", "free")

        runs = [run for _, _, runs in batches for run in runs]
        producer = (word for run in runs for word in guarded(multipliers(run), "free", "full"))
        if not self.op.last:
            return producer
        return overlapped(producer, consumer(), _QUEUED_RUNS)

    def with_kernel_store(self, kernels):
        """`kernels` has each one's seek, each cycle's {unit: weight}, and the words that use the store."""

        def fill(index, seek, samples):
            yield from seek
            for weights in samples:
                word = Word(
                    keeps={unit: (index % 2, unit, at[1] % self.area) for unit, at in weights.items()}
                )
                for unit, weight in weights.items():
                    self.draw(word, unit, weight)
                yield word

        fills = (guarded(fill(index, *kernel[:2]), "free", "full") for index, kernel in enumerate(kernels))
        uses = (guarded(words, "full", "free") for *_, words in kernels)
        return overlapped((word for job in fills for word in job), (word for job in uses for word in job), 2)

    def supply(self, word, pes, unit, weight, half=None):
        """Gives a weight to some PEs: freshly sampled, or from one half of the kernel store."""
        if half is None:
            self.draw(word, unit, weight)
        source = ("unit", unit) if half is None else ("store", (half % 2, unit, weight[1] % self.area))
        word.factors.update(dict.fromkeys(pes, source))
