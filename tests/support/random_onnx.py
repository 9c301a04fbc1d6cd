"""Random ONNX classifiers that know nothing of what the importer supports, with their reference results."""

import math
import random

import numpy as np
from onnx import numpy_helper
from onnx.reference import ReferenceEvaluator

from support.onnx_models import Model

OPSET = 19
CLASSES = 3
_INPUTS = [(4, 6, 6), (4, 4, 4), (2, 5, 4), (5, 5, 3), (1, 6, 4), (4, 8), (6, 4), (24,), (6,)]
_MOST_VALUES = 2000


class RandomModel:
    """Each step applies a random operator to a recent tensor, whatever its axes have come to mean."""

    def __init__(self, seed):
        self.chooser = random.Random(seed)
        self.batch = self.chooser.choice([1, 1, 2])
        dims = self.chooser.choice(_INPUTS)
        self.model = Model("n" if self.batch == 1 else self.batch, *dims, opset=OPSET)
        self.model.random = np.random.default_rng(seed)
        self.values = {"x": self.model.normal(self.batch, *dims)}
        self.tensors = ["x"]
        steps = [getattr(self, name) for name in sorted(dir(self)) if name.startswith("_with_")]
        length = self.chooser.randint(2, 7)
        while len(self.tensors) <= length:
            x = self.tensors[-1] if self.chooser.random() < 0.85 else self.chooser.choice(self.tensors)
            if y := self.chooser.choice(steps)(x, self.values[x].shape):
                self._evaluate()
                self.tensors += [y] * (0 < self.values[y].size <= _MOST_VALUES)
        flat = self.model.Flatten(self.tensors[-1])
        inputs = self.values[self.tensors[-1]][0].size
        output = self.model.Gemm(flat, self.model.normal(inputs, CLASSES) / math.sqrt(inputs))
        self._evaluate()
        self.inputs, self.logits = self.values["x"], self.values[output]

    def _evaluate(self):
        self.values.update({each.name: numpy_helper.to_array(each) for each in self.model.initializers})
        for node in self.model.nodes:
            if node.output[0] not in self.values:
                feeds = {name: self.values[name] for name in node.input if name}
                results = ReferenceEvaluator(node, opsets={"": OPSET}).run(None, feeds)
                self.values.update(zip(node.output, results, strict=False))

    def _axis(self, dims):
        return self.chooser.randrange(1, len(dims))

    def _partner(self, dims):
        return self.chooser.choice([name for name in self.tensors if self.values[name].shape == dims])

    def _window(self, dims):
        kernel = [self.chooser.randint(1, min(3, size)) for size in dims[2:]]
        pads = [self.chooser.randrange(side) for side in kernel * 2]
        return {"kernel_shape": kernel, "pads": pads, "strides": [self.chooser.randint(1, 2) for _ in kernel]}

    def _padded(self, x, dims):
        """Around the last axes, more often than not."""
        if self.chooser.random() < 0.6:
            return x
        sides = [[0, 0, *(self.chooser.randint(0, 1) for _ in dims[2:])] for _ in range(2)]
        return self.model.Pad(x, sides[0] + sides[1], np.float32(self.chooser.choice([0, 0, 0, 0.5])))

    def _with_conv(self, x, dims):
        if 3 <= len(dims) <= 4:
            groups, window = self.chooser.choice([1, math.gcd(dims[1], 2)]), self._window(dims)
            weights = self.model.normal(4, dims[1] // groups, *window["kernel_shape"]) / 3
            return self.model.Conv(
                self._padded(x, dims), weights, self.model.normal(4), group=groups, **window
            )
        return None

    def _with_pool(self, x, dims):
        if not 3 <= len(dims) <= 4:
            return None
        window, x = self._window(dims), self._padded(x, dims)
        if self.chooser.random() < 0.5:
            return self.model.AveragePool(x, count_include_pad=self.chooser.randint(0, 1), **window)
        window["strides"][0] = 2  # with all strides 1, the reference evaluator misplaces the padding
        return self.model.MaxPool(x, **window)

    def _with_reduction(self, x, dims):
        axes = self.chooser.choice([[self._axis(dims)], list(range(2, len(dims)))])
        operator = self.chooser.choice(["ReduceMean", "ReduceMax", "ReduceSum"])
        keeps = int(len(dims) - len(axes) < 2 or self.chooser.random() < 0.5)
        return axes and getattr(self.model, operator)(x, axes, keepdims=keeps)

    def _with_matrix(self, x, dims):
        return self.model.MatMul(x, self.model.normal(dims[-1], self.chooser.choice([4, 6])) / 2)

    def _with_batch_norm(self, x, dims):
        gain, offset, mean, spread = self.model.normal(4, dims[1])
        return self.model.BatchNormalization(x, gain, offset, mean, abs(spread) + np.float32(0.5))

    def _with_constant(self, x, dims):
        varying = [self._axis(dims) for _ in range(self.chooser.choice([0, 1, 1, 2]))]
        constant = self.model.normal(*(dims[axis] if axis in varying else 1 for axis in range(1, len(dims))))
        operator = self.chooser.choice(["Add", "Sub", "Mul", "Div", "Max"])
        if operator == "Div":
            return self.model.Div(x, abs(constant) + np.float32(0.5))
        return getattr(self.model, operator)(*self.chooser.sample([x, constant], 2))

    def _with_activation(self, x, dims):
        m = self.model
        simple = ["Relu", "Relu", "Relu", "Tanh", "Sigmoid", "Elu", "Selu", "HardSigmoid", "Softplus", "Neg"]
        return self.chooser.choice(
            [
                *[lambda: getattr(m, self.chooser.choice(simple))(x)] * 4,
                lambda: m.Clip(x, np.float32(-0.5), np.float32(1)),
                lambda: m.LeakyRelu(x, alpha=self.chooser.choice([0.2, -0.3])),
                lambda: m.Mul(x, m.Sigmoid(m.Mul(x, np.float32(self.chooser.choice([1, 1.702]))))),
                lambda: m.Softmax(x, axis=self._axis(dims)),
            ]
        )()

    def _with_two_maps(self, x, dims):
        return getattr(self.model, self.chooser.choice(["Add", "Add", "Sub", "Mul"]))(x, self._partner(dims))

    def _with_gate(self, x, dims):
        axes = self.chooser.choice([[self._axis(dims)], list(range(2, len(dims)))])
        return axes and self.model.Mul(self.model.ReduceMean(self._partner(dims), axes), x)

    def _with_concat(self, x, dims):
        return self.model.Concat(x, self._partner(dims), axis=self.chooser.choice([1, self._axis(dims)]))

    def _with_slice(self, x, dims):
        axis = self._axis(dims)
        start, stop = sorted(self.chooser.sample(range(dims[axis] + 1), 2))
        if len(dims) > 2 and self.chooser.random() < 0.2:
            return self.model.Gather(x, np.int64(start), axis=axis)
        return self.model.Slice(x, [start], [stop], [axis], [self.chooser.choice([1, 1, 2])])

    def _with_transpose(self, x, dims):
        return self.model.Transpose(x, perm=[0, *self.chooser.sample(range(1, len(dims)), len(dims) - 1)])

    def _with_reshape(self, x, dims):
        size, sides = math.prod(dims[1:]), []
        for _ in range(self.chooser.randint(0, 3)):
            sides.append(self.chooser.choice([side for side in range(1, size + 1) if size % side == 0]))
            size //= sides[-1]
        return self.model.Reshape(x, [0, *sides, size])

    def _with_shuffle(self, x, dims):
        if dims[1] % 2 == 0:
            split = self.model.Reshape(x, [0, 2, dims[1] // 2, -1])
            return self.model.Reshape(self.model.Transpose(split, perm=[0, 2, 1, 3]), [0, *dims[1:]])
        return None
