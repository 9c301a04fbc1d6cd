"""The stepped SPU's controller for the K mapping: weights stay in the PEs, and sums or errors move."""

from itertools import product

from support.stepped_spu.control import Control, chunks
from support.stepped_spu.datapath import Word


class Kernels(Control):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        op, size = self.op, self.size
        self._parts = self.in_order(product(*(chunks(range(s.kernel), size) for s in (op.rows, op.columns))))
        self._phases = list(product(self.sweeps(op.rows), self.sweeps(op.columns)))

    def _pes(self, part, flipped=False):
        rows, columns = (taps[::-1] if flipped else taps for taps in part)
        return {(h, w): i * self.size + j for (i, h), (j, w) in product(enumerate(rows), enumerate(columns))}

    def _meetings(self, rows, columns, pes):
        """For each cycle of a pass, those at work: (PE, result, neuron, PE or line before, line after)."""
        row_taps = [h for h in rows.taps if any(h == tap[0] for tap in pes)]
        column_taps = [w for w in columns.taps if any(w == tap[1] for tap in pes)]
        if not (row_taps and column_taps):
            return
        # With a broadcast neuron, each tap meets a result one step later than the tap before it.
        lag = int(self.neighbours_share)
        height = len(rows.results) + lag * (len(row_taps) - 1)
        width = len(columns.results) + lag * (len(column_taps) - 1)
        for u, v in product(range(height), range(width)):
            meetings = []
            for (a, h), (b, w) in product(enumerate(row_taps), enumerate(column_taps)):
                if 0 <= u - lag * a < len(rows.results) and 0 <= v - lag * b < len(columns.results):
                    result = rows.results[u - lag * a], columns.results[v - lag * b]
                    neuron = rows.neuron(result[0], h), columns.neuron(result[1], w)
                    before = ("pe", pes[h, column_taps[b - 1]]) if b else ("line", a - 1) if a else None
                    after = None if w != column_taps[-1] else "end" if h == row_taps[-1] else a
                    meetings.append((pes[h, w], result, neuron, before, after))
            yield meetings

    def _pass(self, group, m, n, part, with_bias):
        op, forward = self.op, self.direction > 0
        channels = group * op.inputs + n, group * op.outputs + m
        source, target = channels if forward else channels[::-1]
        pes, words = self._pes(part, flipped=not forward and self.neighbours_share), []
        for meetings in (each for phase in self._phases for each in self._meetings(*phase, pes)):
            word = Word(clocks_shift_units=True)
            for pe, result, neuron, before, after in meetings:
                port = 0 if self.neighbours_share else pe
                word.reads[port] = ("x" if forward else "dy", *neuron, source)
                word.neurons[pe], word.factors[pe] = ("port", port), ("store", pe)
                if with_bias and pe == 0:
                    word.biases[pe] = "bias"
                if self.neighbours_share:
                    word.passes[pe] = before
                if after == "end":
                    self.deposit(word, pe if self.neighbours_share else self.size**2 - 1, (*result, target))
                elif after is not None and self.neighbours_share:
                    word.delayed_sums[pe] = after
            words.append(word)
        if with_bias:
            # The bias follows the last kernel out of its GRNG, so that kernel is drawn a cycle early.
            words.insert(0, Word())
        for tap, pe in pes.items():
            self.draw(words[0], pe, self.weight(group, m, n, *tap))
            words[0].keeps[pe] = pe
        if with_bias:
            self.draw(words[1], 0, self.weight(group, m, None))
            words[1].keeps[0] = "bias"
        return words

    def forward(self):
        op = self.op

        def passes():
            work = list(product(self.in_order(range(op.inputs)), self._parts))
            for group, (m,) in self.row_blocks(1):
                yield from self.seek(group, [m])
                for each in work:
                    yield from self._pass(
                        group, m, *each, op.bias and self.direction > 0 and each is work[-1]
                    )

        yield from passes() if self.neighbours_share else self.staggered(passes())
        yield from self.round_from_nbout(op.outputs if self.direction > 0 else op.inputs)

    backward = forward

    def gradients(self):
        op, (phase,) = self.op, self._phases

        def run(group, m, n, part):
            pes, words = self._pes(part), []
            for meetings in self._meetings(*phase, pes):
                word = Word(clocks_shift_units=self.neighbours_share)
                for pe, result, neuron, before, after in meetings:
                    port = 0 if self.neighbours_share else pe
                    word.reads[port], word.factors[pe] = ("x", *neuron, group * op.inputs + n), ("port", port)
                    if before and self.neighbours_share:
                        word.neurons[pe] = before
                    else:
                        word.reads["error"] = ("dy", *result, group * op.outputs + m)
                        word.neurons[pe] = "port", "error"
                    if after not in (None, "end") and self.neighbours_share:
                        word.delayed_neurons[pe] = after
                words.append(word)
            return [(words, {pe: self.weight(group, m, n, *tap) for tap, pe in pes.items()})]

        def runs(group, m):
            work = product(self.in_order(range(op.inputs)), self._parts)
            return [self.bias_gradient(group, m)] * op.bias + [run(group, m, *each) for each in work]

        return self.run_gradients([(group, ms, runs(group, *ms)) for group, ms in self.row_blocks(1)])
