"""Write a PyTensor graph of small, fixed shapes as straight-line scalar code.

PyTensor's numba backend compiles each node as a function over arrays. For a dozen priors that takes
20 s, and a fifth of each gradient's time goes to allocating. The same arithmetic as plain scalar
statements compiles in a few seconds. A tensor here is an array of the numbers of its statements, so
an op that only moves values about can be run as it is.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import CAReduce, Elemwise

_INFIX = {"Add": "+", "Mul": "*", "Sub": "-", "TrueDiv": "/", "Pow": "**"}
_TESTS = {"LT": "<", "GT": ">", "LE": "<=", "GE": ">=", "EQ": "==", "NEQ": "!="}
# Every value is a float, and a truth value is 0 or 1.
_SCALAR = {
    **{
        name: f"np.{name.lower()}({{0}})"
        for name in ["Exp", "Log", "Log1p", "Expm1", "Sqrt", "Abs", "Sign"]
    },
    **{name: f"1.0 * ({{0}} {sign} {{1}})" for name, sign in _TESTS.items()},
    **{name: f"math.{name.lower()}({{0}})" for name in ("Erf", "Erfc")},
    **dict.fromkeys(("Cast", "Identity"), "{0}"),
    **dict.fromkeys(("Maximum", "ScalarMaximum", "OR"), "max({0}, {1})"),
    **dict.fromkeys(("Minimum", "ScalarMinimum", "AND"), "min({0}, {1})"),
    "Second": "{1}",
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Reciprocal": "1.0 / {0}",
    "Invert": "1.0 - {0}",
    "IsNan": "1.0 * ({0} != {0})",
    "IsInf": "1.0 * (abs({0}) == np.inf)",
    "Switch": "choose({0}, {1}, {2})",
    "Clip": "min(max({0}, {1}), {2})",
    "GammaLn": "math.lgamma({0})",
    "Sigmoid": "1.0 / (1.0 + np.exp(-{0}))",
    "Softplus": "max({0}, 0.0) + np.log1p(np.exp(-abs({0})))",
    "Log1mexp": "choose(1.0 * ({0} < -0.7), np.log1p(-np.exp({0})), np.log(-np.expm1({0})))",
    "Erfcx": "2.0 * np.exp({0} * {0} + log_cdf(-np.sqrt(2.0) * {0}))",
}
_NEUTRAL = {"Add": "0.0", "Mul": "1.0", "AND": "1.0"}
_AS_IS = ("SpecifyShape", "ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar", "Assert")
_SIMPLEX = ("Softmax", "LogSoftmax", "LogSumExp", "SoftmaxGrad")
_MOVING = ("DimShuffle", "Reshape", "Subtensor", "Alloc", "Split", "Join", "MakeVector")


class UnsupportedError(Exception):
    """The graph needs PyTensor's own compiler."""


@dataclass(frozen=True)
class Unrolled:
    """A tensor whose values are computed by the statements of these numbers."""

    numbers: np.ndarray


class Program:
    """Statements `v0 = ...`, each written once.

    `evaluate` takes a value for each input: an `Unrolled`, a NumPy array, or a string that names
    an array of unknown shape, which only a `special` op may use.
    """

    def __init__(self, special: Mapping[type, Callable[..., list[Any]]]) -> None:
        self.special, self._numbers = special, dict[str, int]()

    @property
    def statements(self) -> list[str]:
        return [f"v{number} = {text}" for text, number in self._numbers.items()]

    def assign(self, text: str) -> int:
        return self._numbers.setdefault(text, len(self._numbers))

    def unrolled(self, texts: Sequence[str], shape: Sequence[int]) -> Unrolled:
        return Unrolled(np.array([self.assign(text) for text in texts], int).reshape(shape))

    def numbers(self, value: Any) -> np.ndarray:
        if isinstance(value, Unrolled):
            return value.numbers
        texts = [repr(float(x)) for x in np.ravel(value)]
        return self.unrolled(texts, np.shape(value)).numbers

    def names(self, value: Any) -> list[str]:
        return [f"v{number}" for number in self.numbers(value).flat]

    def evaluate(self, variable: Any, known: dict[Any, Any]) -> Any:
        """The variable's value, which is added to `known` with those that it needed."""
        pending = [variable]
        while pending:  # graphs of gradients are too deep for recursion
            last = pending[-1]
            if last in known:
                pending.pop()
            elif isinstance(last, Constant):
                known[last] = last.data
            elif last.owner is None:
                raise UnsupportedError(f"{last} has no value")
            elif missing := [given for given in last.owner.inputs if given not in known]:
                pending += missing
            else:
                results = self._apply(last.owner, [known[given] for given in last.owner.inputs])
                known.update(zip(last.owner.outputs, results, strict=True))
        return known[variable]

    def _apply(self, node: Any, values: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if type(op) in self.special:
            return self.special[type(op)](*values)
        if name in _AS_IS:
            return values[:1]
        if any(isinstance(value, str) for value in values):
            raise UnsupportedError(f"{name} of an array of unknown shape")
        if not any(isinstance(value, Unrolled) for value in values):
            return _perform(node, values)
        if name in ("Shape", "Shape_i"):
            return _perform(node, [self.numbers(values[0])])
        if name == "CheckParameterValue":  # an invalid parameter has zero probability
            valid = self._map("AND", 1.0, *values[1:])
            return [self._map("Switch", valid, values[0], -np.inf)]
        if isinstance(op, Elemwise):
            return [self._map(type(op.scalar_op).__name__, *values)]
        if isinstance(op, CAReduce):
            return [self._reduce(type(op.scalar_op).__name__, values[0].numbers, op.axis)]
        if name in _SIMPLEX and node.inputs[0].ndim == 1:
            return [self._on_simplex(name, *values)]
        if isinstance(op, OpFromGraph):
            inner = dict(zip(op.inner_inputs, values, strict=True))
            return [self.evaluate(output, inner) for output in op.inner_outputs]
        if name in _MOVING or name == "IncSubtensor":
            return self._move(node, name, values)
        raise UnsupportedError(name)

    def _map(self, name: str, *values: Any) -> Unrolled:
        if name in ("AND", "OR", *_INFIX) and len(values) > 2:
            return functools.reduce(functools.partial(self._map, name), values)
        pattern = f"{{0}} {_INFIX[name]} {{1}}" if name in _INFIX else _SCALAR.get(name)
        if pattern is None:
            raise UnsupportedError(name)
        cells, numbers = np.broadcast(*map(self.numbers, values), 0), []
        neutral = self.assign(_NEUTRAL[name]) if name in _NEUTRAL else None
        for *cell, _ in cells:
            text = pattern.format(*(f"v{number}" for number in cell))
            if neutral in cell:  # fewer statements compile faster
                text = f"v{cell[int(cell[0] == neutral)]}"
            numbers.append(int(text[1:]) if text[1:].isdigit() else self.assign(text))
        return Unrolled(np.reshape(numbers, cells.shape))

    def _reduce(self, name: str, numbers: np.ndarray, axis: Any = None) -> Unrolled:
        axes = tuple(range(numbers.ndim)) if axis is None else tuple(axis)
        moved = np.moveaxis(numbers, axes, range(len(axes)))
        parts = map(Unrolled, moved.reshape(-1, *moved.shape[len(axes) :]))
        return functools.reduce(functools.partial(self._map, name), parts)

    def _on_simplex(self, name: str, x: Any, softmax: Any = None) -> Unrolled:
        """The ops on a vector that a Dirichlet prior's transform needs."""
        if name == "SoftmaxGrad":
            mean = self._reduce("Add", self._map("Mul", x, softmax).numbers)
            return self._map("Mul", softmax, self._map("Sub", x, mean))
        top = self._reduce("Maximum", x.numbers)
        total = self._reduce("Add", self._map("Exp", self._map("Sub", x, top)).numbers)
        log_total = self._map("Add", top, self._map("Log", total))
        if name == "LogSumExp":
            return log_total
        logs = self._map("Sub", x, log_total)
        return self._map("Exp", logs) if name == "Softmax" else logs

    def _move(self, node: Any, name: str, values: list[Any]) -> list[Any]:
        """Run the op itself on the statements' numbers. Its other inputs must be known now."""
        moved = {"IncSubtensor": [0, 1], "MakeVector": range(len(values))}.get(name, [0])
        if name == "Join":
            if node.outputs[0].dtype != "float64":  # it would cast the numbers
                raise UnsupportedError("Join of another type")
            moved = [i for i, given in enumerate(node.inputs) if given.type.ndim]
        if any(isinstance(v, Unrolled) for i, v in enumerate(values) if i not in moved):
            raise UnsupportedError(f"{name} at a place that is not known")
        inputs = [self.numbers(v) * 1.0 if i in moved else v for i, v in enumerate(values)]
        if name == "MakeVector":
            return [Unrolled(np.array(inputs).astype(int))]
        adds = name == "IncSubtensor" and not node.op.set_instead_of_inc
        if adds:
            zero = self.assign("0.0")
            placed = _perform(node, [np.zeros_like(inputs[0]), inputs[1] - zero, *inputs[2:]])[0]
            return [self._map("Add", values[0], Unrolled(placed.astype(int) + zero))]
        return [Unrolled(np.asarray(result).astype(int)) for result in _perform(node, inputs)]


def _perform(node: Any, values: list[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    arrays = [
        np.array(value) if isinstance(given.type, pt.TensorType) else value
        for given, value in zip(node.inputs, values, strict=True)
    ]
    with np.errstate(all="ignore"):
        node.op.perform(node, arrays, outputs)
    return [output[0] for output in outputs]
