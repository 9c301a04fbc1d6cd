"""The stepped SPU's controller for channels: swapping MN, BM, and K's vector mode."""

from itertools import product

from shiftbnn.native.ops import Opcode
from support.stepped_spu.control import Control, chunks
from support.stepped_spu.datapath import HELD, ONE, Word


class Channels(Control):
    """PE (i, j) has an output channel by i and an input channel by j, and trees sum each row of PEs.

    `across` says how reversed BW sums over the outputs instead: by "trees", by a "swap" of ε across the
    diagonal, or along a "chain" of PEs.
    """

    def __init__(self, op, dense, size, blocks, reverses, skips, shape, across):
        super().__init__(op, dense, size, blocks, reverses, skips)
        (self.height, self.width), self.across = shape, across
        if op.opcode is Opcode.CONV_BW and reverses and across == "trees":
            self.tree_levels = (self.height - 1).bit_length()
        elif op.opcode is not Opcode.CONV_GC:
            self.tree_levels = (self.width - 1).bit_length()

    def _place(self, group, m, n, turned=False):
        """The PE of a kernel. A stored ε can go anywhere; any other must be near its GRNG."""
        row, column = self.weight(group, m, n)
        input_ = column % self.bias_column // self.area
        i, j = (input_, row) if turned else (row, input_)
        return i % self.height * self.width + j % self.width

    def _pixels(self):
        """Each result's pixel, with its taps and the pixel of the neuron for each."""
        return [
            ((row, column), [((h, w), (rows.neuron(row, h), columns.neuron(column, w))) for h, w in taps])
            for rows, columns in product(self.sweeps(self.op.rows), self.sweeps(self.op.columns))
            for taps in [list(product(rows.taps, columns.taps))]
            for row, column in product(rows.results, columns.results)
        ]

    def _multiply(self, group, ms, ns, taps, pixel, *, turned=False, holds=False, half=None):
        op, backward = self.op, self.direction < 0
        word = Word(reduce="columns" if backward and not turned else "rows")
        for m, n in product(ms, ns):
            pe = self._place(group, m, n, turned)
            port = pe // self.width if word.reduce == "columns" else pe % self.width
            word.neurons[pe] = HELD if holds else ("port", port)
            if not holds:
                array, channel = ("dy", group * op.outputs + m) if backward else ("x", group * op.inputs + n)
                word.reads[port] = (array, *pixel, channel)
            self.supply(word, [pe], pe, self.weight(group, m, n, *taps), half)
        return word

    def forward(self):
        op = self.op
        for group, ms in self.row_blocks(self.height):
            yield from self.seek(group, ms)
            for result, taps in self._pixels():
                blocks = chunks(range(op.inputs), self.width)
                words = [self._multiply(group, ms, ns, *tap) for ns in blocks for tap in taps]
                pes = {self._place(group, m, None): m for m in ms}
                if op.bias:
                    words.append(Word(neurons=dict.fromkeys(pes, ONE), reduce="rows"))
                    for pe, m in pes.items():
                        self.supply(words[-1], [pe], pe, self.weight(group, m, None))
                results = {pe // self.width: (*result, group * op.outputs + m) for pe, m in pes.items()}
                yield from self.summed(words, results, op.first, op.last)

    def _input_errors(self, group, ns, pixel, turned):
        trees = self.height if turned else self.width
        return {(self.op.stream.first_input + n) % trees: (*pixel, group * self.op.inputs + n) for n in ns}

    def backward(self):
        if not self.reverses:
            return self._stored_backward()
        return self._chained_backward() if self.across == "chain" else self._reversed_backward()

    def _stored_backward(self):
        op, blocks = self.op, chunks(range(self.op.outputs), self.width)
        for group, ns in product(range(op.groups), chunks(range(op.inputs), self.height)):
            for result, taps in self._pixels():
                words = [self._multiply(group, ms, ns, *tap, turned=True) for ms in blocks for tap in taps]
                yield from self.summed(words, self._input_errors(group, ns, result, True), op.first, op.last)

    def _reversed_backward(self):
        op, turned = self.op, self.across == "swap"
        blocks, pixels = self.in_order(chunks(range(op.inputs), self.width)), self._pixels()
        all_taps = self.in_order(product(range(op.rows.kernel), range(op.columns.kernel)))

        def kernels(group, ms, ns, loaded, half=None):
            self.forget_saved_states()
            first, last = op.first and ms[-1] == op.outputs - 1, op.last and ms[0] == 0
            for result, taps in pixels:
                words = [
                    self._multiply(group, ms, ns, *tap, turned=turned, holds=bool(loaded), half=half)
                    for tap in taps
                ]
                if self.dense and not loaded:
                    # One error for each output serves all its inputs, so every PE of its line latches it.
                    loaded.append(True)
                    for pe in range(self.height * self.width):
                        port = pe % self.width if turned else pe // self.width
                        if port in words[0].reads:
                            words[0].neurons[pe] = "port", port
                yield from self.summed(words, self._input_errors(group, ns, result, turned), first, last)

        def samples(group, ms, ns):
            pes = {self._place(group, m, n, turned): (m, n) for m, n in product(ms, ns)}
            return [{pe: self.weight(group, *at, *tap) for pe, at in pes.items()} for tap in all_taps]

        stored = []
        for group, ms in self.row_blocks(self.height):
            seek, loaded = self.seek(group, ms), []
            for ns in blocks:
                if self.needs_kernel_store:
                    stored.append((seek, samples(group, ms, ns), kernels(group, ms, ns, loaded, len(stored))))
                else:
                    yield from seek  # only the first finds anything left of it
                    yield from kernels(group, ms, ns, loaded)
        yield from self.with_kernel_store(stored)

    def _chained_backward(self):
        op, tail = self.op, self.height - 1

        def columns():
            for group, ms in self.row_blocks(self.height):
                yield from self.seek(group, ms)
                holds, ends = False, op.last and ms[0] == 0
                for n in self.in_order(range(op.inputs)):
                    self.forget_saved_states()
                    for result, taps in self._pixels():
                        address = *result, group * op.inputs + n
                        if taps:
                            word = self._multiply(group, ms, [n], *taps[0], holds=holds)
                            self.deposit(word, tail, address, ends)
                            holds = self.dense
                            yield word
                        elif ends:
                            yield Word(deposits={tail: (address, False, True)})

        return self.staggered(columns())

    def gradients(self):
        op = self.op
        (rows,), (columns,) = self.sweeps(op.rows), self.sweeps(op.columns)

        def run(group, ms, ns, tap, holds):
            pes = {self._place(group, m, n): (m, n) for m, n in product(ms, ns)}
            words = []
            for row, column in product(rows.results, columns.results):
                word, pixel = Word(), (rows.neuron(row, tap[0]), columns.neuron(column, tap[1]))
                for pe, (m, n) in pes.items():
                    i, j = divmod(pe, self.width)
                    if not holds:
                        word.reads["error", i] = "dy", row, column, group * op.outputs + m
                        for each in range(i * self.width, (i + 1) * self.width):
                            word.neurons[each] = "port", ("error", i)
                    word.factors[pe] = ONE if n is None else ("port", j)
                    if n is not None:
                        word.reads[j] = ("x", *pixel, group * op.inputs + n)
                words.append(word)
            return [(words, {pe: self.weight(group, m, n, *tap) for pe, (m, n) in pes.items()})]

        work = list(product(chunks(range(op.inputs), self.width), product(rows.taps, columns.taps)))
        work = self.in_order(work + [([None], (0, 0))] * op.bias)
        return self.run_gradients(
            [
                (group, ms, [run(group, ms, *each, self.dense and at > 0) for at, each in enumerate(work)])
                for group, ms in self.row_blocks(self.height)
            ]
        )
