"""One SPU, a clock edge at a time: the datapath. `control` drives it.

It shares no code with the product. A control word enters the pipeline each cycle and gathers its data on the
way, and a tile has ended when the pipeline is empty. Fixed point only.
"""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

ONE = "one"  # the bias's input
HELD = "held"  # a PE keeps the neuron that it has


@dataclass(slots=True)
class Word:
    """One cycle's control. PEs, function units and GRNGs are numbered in raster order."""

    reads: dict = field(default_factory=dict)  # buffer port: (array, row, column, channel)
    shifts: dict = field(default_factory=dict)  # GRNG: None, or "save" or "restore" before it shifts
    draws: dict = field(default_factory=dict)  # function unit: (weight, GRNG)
    keeps: dict = field(default_factory=dict)  # function unit: where in the kernel store its sample goes
    neurons: dict = field(default_factory=dict)  # PE: ("port" or "pe" or "line", which), or a constant
    factors: dict = field(default_factory=dict)  # PE: ("unit" or "store" or "port", which), or ONE
    biases: dict = field(default_factory=dict)  # PE: where in the store the bias is that it adds
    passes: dict = field(default_factory=dict)  # PE: the ("pe" or "line", which) whose sum it takes, or None
    delayed_sums: dict = field(default_factory=dict)  # PE: the line buffer that takes its sum
    delayed_neurons: dict = field(default_factory=dict)  # PE: the line buffer that takes its neuron
    starts: dict = field(default_factory=dict)  # accumulator: None for zero, or a partial sum's address
    spills: dict = field(default_factory=dict)  # accumulator: a partial sum's address
    deposits: dict = field(default_factory=dict)  # a chain's last PE: (address, adds to it, ends it)
    finishes: dict = field(default_factory=dict)  # accumulator: a result's address
    hand_offs: dict = field(default_factory=dict)  # accumulator: the weight whose gradient it holds
    updates: dict = field(default_factory=dict)  # function unit: weight
    reduce: str | None = None  # "rows" or "columns" for adder trees, or "chain"
    clocks_shift_units: bool = False
    takes: str | None = None  # semaphores between two streams of words
    gives: str | None = None


TABLES = [name for name, each in Word.__dataclass_fields__.items() if each.type is dict]


class Grng:
    """A 256-bit LFSR with taps 246, 251, 254 and 256, and a running count of its ones."""

    def __init__(self, bits):
        self.bits, self.ones = bits, bits.bit_count()
        self.saved = None

    def _register(self, number):
        return self.bits >> (number - 1) & 1

    def shift(self, direction):
        """Returns the ε that belongs to this shift."""
        register, before = self._register, self.ones
        if direction > 0:
            entering, leaving = register(246) ^ register(251) ^ register(254) ^ register(256), register(256)
            self.bits = (self.bits ^ leaving << 255) << 1 | entering
        else:
            entering, leaving = register(1) ^ register(247) ^ register(252) ^ register(255), register(1)
            self.bits = self.bits >> 1 | entering << 255
        self.ones += entering - leaving
        return (self.ones if direction > 0 else before) - 128


@dataclass
class Buffers:
    """Dictionaries by address. A neuron that is absent is padding."""

    neurons: dict
    parameters: dict  # weight: (μ, σ)
    epsilon: dict | None  # weight: ε, if it is stored
    partial_sums: dict
    results: dict = field(default_factory=dict)


class _Latch:
    """A pipeline register: a control word, and the data that each stage attaches to it."""

    def __init__(self, word):
        self.word = word


def _round(value, shift):
    return (value + (1 << shift - 1)) >> shift if shift > 0 else value << -shift


def _limit(value, bound):
    return max(-bound, min(value, bound))


class SteppedSpu:
    def __init__(self, control, buffers, grngs, arithmetic):
        self.control, self.buffers, self.grngs, self.arithmetic = control, buffers, grngs, arithmetic
        self.size, self.largest = control.size, 2 ** (arithmetic.bits - 1) - 1
        self.cycles, self.counts = 0, Counter()
        self.neurons, self.accumulators = {}, {}
        self.kernel_store, self.gradients = {}, {}
        self.line_buffers = defaultdict(deque)

    def run(self):
        stages = [
            *[self._pass_on] * 4,  # as in the RTL: decoding, set-up, the loop nest and the addresses
            self._read_buffers,
            self._pass_on,  # the crossbar
            self._shift_grngs,
            self._scale_epsilon,
            self._gather_operands,
            self._multiply,
            *[self._add_tree_level] * self.control.tree_levels,
            self._accumulate,
            self._write_back,
            *[self._pass_on] * 2 * self.control.op.last,  # rounding, and the activation
        ]
        registers, words = deque([None] * len(stages), len(stages)), self.control.words()
        while True:
            word = next(words, None)
            registers.appendleft(word and _Latch(word))
            if not any(registers):
                return self
            # From the last stage to the first, so that none sees what the one before it does in this cycle.
            for stage, latch in zip(reversed(stages), reversed(registers), strict=True):
                if latch:
                    stage(latch)
            self.cycles += 1

    def _pass_on(self, latch):
        pass

    def _read_buffers(self, latch):
        word, buffers = latch.word, self.buffers
        assert len(word.reads) <= self.size**2 + self.size, "NBin has no more ports"
        latch.ports = {port: buffers.neurons.get(address, 0) for port, address in word.reads.items()}
        real = sum(address in buffers.neurons for address in word.reads.values())
        self.counts["nb_words"] += real
        self.counts["padding_words"] += len(word.reads) - real
        latch.parameters = {unit: buffers.parameters[weight] for unit, (weight, _) in word.draws.items()}
        self.counts["wpb_words"] += 2 * len(word.draws)
        if buffers.epsilon is not None:
            latch.epsilon = {unit: buffers.epsilon[weight] for unit, (weight, _) in word.draws.items()}
            self.counts["nb_words"] += len(word.draws)

    def _shift_grngs(self, latch):
        if self.buffers.epsilon is not None:
            return
        drawn = {}
        for index, action in latch.word.shifts.items():
            grng = self.grngs[index]
            if action == "save":
                grng.saved = grng.bits, grng.ones
            elif action == "restore":
                grng.bits, grng.ones = grng.saved
            drawn[index] = grng.shift(self.control.direction)
        self.counts["grng_shifts"] += len(drawn)
        latch.epsilon = {}
        for unit, (_, grng) in latch.word.draws.items():
            latch.epsilon[unit] = drawn[grng]
            if unit != grng:
                (row, column), (from_row, from_column) = divmod(unit, self.size), divmod(grng, self.size)
                self.counts["epsilon_swaps"] += abs(row - from_row) + abs(column - from_column)

    def _scale_epsilon(self, latch):
        latch.spread = {unit: latch.epsilon[unit] * sigma for unit, (_, sigma) in latch.parameters.items()}

    def _gather_operands(self, latch):
        word, formats = latch.word, self.arithmetic
        shift = 3 + formats.sigma_fraction - formats.weight_fraction
        latch.weights = {
            unit: _limit(mu + _round(latch.spread[unit], shift), self.largest)
            for unit, (mu, _) in latch.parameters.items()
        }
        self.counts["samples"] += len(latch.weights)
        for unit, place in word.keeps.items():
            self.kernel_store[place] = latch.weights[unit]
        self._move_neurons(latch)
        sources = {"unit": latch.weights, "store": self.kernel_store, "port": latch.ports}
        one = 1 << formats.activation_fraction
        latch.operands = {
            pe: (self.neurons[pe], one if source is ONE else sources[source[0]][source[1]])
            for pe, source in word.factors.items()
        }
        latch.biases = {pe: self.kernel_store[place] * one for pe, place in word.biases.items()}

    def _move_neurons(self, latch):
        word, moved = latch.word, {}
        for pe, source in word.neurons.items():
            if source is ONE:
                moved[pe] = 1 << self.arithmetic.activation_fraction
            elif source is not HELD:
                moved[pe] = (
                    latch.ports[source[1]] if source[0] == "port" else self._handed_on(self.neurons, source)
                )
        for pe, line in word.delayed_neurons.items():
            self.line_buffers[line].append(moved[pe])
        self.neurons.update(moved)
        self.counts["shift_cycles"] += word.clocks_shift_units

    def _handed_on(self, registers, source):
        kind, which = source
        return registers[which] if kind == "pe" else self.line_buffers[which].popleft()

    def _multiply(self, latch):
        word = latch.word
        products = {pe: neuron * factor for pe, (neuron, factor) in latch.operands.items()}
        bias = ONE in word.neurons.values() or ONE in word.factors.values()
        self.counts["alu_operations" if bias else "products"] += len(products)
        if word.reduce not in ("rows", "columns"):
            latch.terms = {pe: [product + latch.biases.get(pe, 0)] for pe, product in products.items()}
            self.counts["alu_operations"] += len(latch.biases)
            return
        latch.terms = {}
        for pe, product in products.items():
            row, column = divmod(pe, self.control.width)
            latch.terms.setdefault(row if word.reduce == "rows" else column, []).append(product)

    def _add_tree_level(self, latch):
        for tree, terms in latch.terms.items():
            latch.terms[tree] = [sum(terms[at : at + 2]) for at in range(0, len(terms), 2)]
            self.counts["tree_additions"] += len(terms) // 2

    def _accumulate(self, latch):
        word, sums = latch.word, self.accumulators
        if word.reduce == "chain":
            sums.update({pe: sums.get(pe - 1, 0) for pe in range(self.size**2)})
        sums.update(
            {pe: self._handed_on(sums, source) if source else 0 for pe, source in word.passes.items()}
        )
        for index, address in word.starts.items():
            sums[index] = 0 if address is None else self.buffers.partial_sums[address]
            self.counts["nb_words"] += address is not None
        for index, (term,) in latch.terms.items():
            sums[index] += term
        for pe, line in word.delayed_sums.items():
            self.line_buffers[line].append(sums[pe])
        latch.sums = dict(sums)

    def _write_back(self, latch):
        word, buffers, control = latch.word, self.buffers, self.control
        for index, address in word.spills.items():
            buffers.partial_sums[address] = latch.sums[index]
        whole = {address: latch.sums[index] for index, address in word.finishes.items()}
        for index, (address, adds, ends) in word.deposits.items():
            total = latch.sums[index] + (buffers.partial_sums[address] if adds else 0)
            (whole if ends else buffers.partial_sums)[address] = total
            self.counts["nb_words"] += adds + (not ends)
        for address, total in whole.items():
            value = _limit(_round(total, self.arithmetic.weight_fraction), self.largest)
            buffers.results[address] = max(value, 0) if control.rectifies else value
        self.counts["nb_words"] += len(word.spills) + len(whole)
        self.counts["alu_operations"] += len(whole)
        for unit, weight in word.updates.items():
            self._update(weight, latch.weights[unit], latch.epsilon[unit], *latch.parameters[unit])
        for index, weight in word.hand_offs.items():
            self.gradients[weight] = latch.sums[index]

    def _update(self, weight, sampled, epsilon, mu, sigma):
        """The DPU and the updater, for a step with one lane."""
        formats = self.arithmetic
        likelihood = self.gradients.pop(weight)
        likelihood = _round(likelihood, formats.activation_fraction + formats.error_fraction - 20)
        prior = _round(sampled, formats.weight_fraction + formats.kl_shift - 22)
        gradient = _limit(likelihood + prior, 2**23 - 1)

        def step(total, fraction_bits):
            shift = formats.rate_shift + fraction_bits
            return (total * formats.rate_multiplier + (formats.dither << shift >> 32)) >> shift

        floor = 1 << max(formats.sigma_fraction - formats.sigma_floor_shift, 0)
        self.buffers.parameters[weight] = (
            _limit(mu - step(gradient, 20 - formats.weight_fraction), self.largest),
            min(max(sigma - step(gradient * epsilon, 23 - formats.sigma_fraction), floor), self.largest),
        )
        self.counts["updates"] += 1
        self.counts["wpb_words"] += 2
