"""The PyTensor op that puts a compiled routine into a graph."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from predprey.arrays import Floats
from predprey.cache import digest, source_key
from predprey.compiler.linking import published
from predprey.compiler.routine import Routine
from predprey.models.interfaces import Likelihood


class RoutineOp(Op):
    """`(x, number of outputs, three arrays of data) -> (value, its gradient by x, outputs)`.

    The outputs can be differentiated if there is a routine for their `pullback`. That one gets
    their weights in place of the last array, and gives the gradient of their weighted sum.
    """

    __props__ = ("key",)

    def __init__(self, routine: Routine, pullback: Routine | None = None) -> None:
        self.routine, self._pullback = routine, pullback
        # PyTensor's cache key covers the props but no source code.
        self.key = digest(routine.key, pullback and pullback.key, source_key(__file__))

    def __str__(self) -> str:
        return self.routine.function.__name__

    def make_node(self, x: Any, outputs: Any, *data: Any) -> Apply:
        x, *arrays = (
            pt.as_tensor_variable(own).astype("float64")
            for own in (x, *data, *[[0.0]] * (3 - len(data)))
        )
        inputs = [x, pt.as_tensor_variable(outputs).astype("int64"), *arrays]
        return Apply(self, inputs, [pt.dscalar(), x.type(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        x, size, *data = inputs
        for output, result in zip(outputs, self.routine.bound(*data)(x, int(size)), strict=True):
            output[0] = np.array(result)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        node, shapes = arguments[-2:]
        return [(), shapes[0], (node.inputs[1],)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index != 1] * 3 for index in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        slopes = [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        slopes[1] = DisconnectedType()()
        by_value, by_gradient, by_outputs = (
            None if isinstance(c.type, DisconnectedType) else c for c in cotangents
        )
        parts = [] if by_value is None else [by_value * outputs[1]]
        if by_outputs is not None and self._pullback:
            parts.append(RoutineOp(self._pullback)(inputs[0], 0, *inputs[2:-1], by_outputs)[1])
        if by_gradient is None and (by_outputs is None or self._pullback):
            slopes[0] = sum(parts[1:], parts[0])
        return slopes

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@register_funcify_default_op_cache_key(RoutineOp)
def _compile(op: RoutineOp, **_: Any) -> Any:
    routine = published(f"predprey_{op.routine.key}", op.routine.address)

    @numba_njit(fastmath=False)
    def run(x: Any, outputs: Any, first: Any, second: Any, third: Any) -> Any:
        # One block holds everything, so that it lives until the routine has returned.
        size, at = len(x), 2 * len(x) + outputs.item()
        memory = np.zeros(at + 6 + first.size + second.size + third.size)
        memory[:size], start, place = x, np.int64(memory.ctypes.data), at + 6
        for index, data in enumerate((first.flatten(), second.flatten(), third.flatten())):
            memory[at + 2 * index], memory[at + 2 * index + 1] = start + 8 * place, data.size
            memory[place : place + data.size] = data
            place += data.size
        value = routine(start, float(size), start + 8 * size, start + 16 * size, start + 8 * at)
        return np.asarray(value), memory[size : 2 * size].copy(), memory[2 * size : at].copy()

    return run


def pack(*values: Any) -> Any:
    """Tensors of any shapes as the one vector that a routine takes."""
    return pt.concatenate(
        [pt.as_tensor_variable(value).astype("float64").ravel() for value in values]
    )


def observe(likelihood: Likelihood, theta: Any) -> None:
    """Add a likelihood to the PyMC model in context, as one observed variable."""
    names = f"observed_{likelihood.name}", "design", "settings"
    data = [pm.Data(own, array) for own, array in zip(names, likelihood.data, strict=True)]
    pm.CustomDist(
        likelihood.name,
        theta,
        *data,
        logp=partial(_log_density, RoutineOp(likelihood.routine)),
        random=partial(_draw_each, likelihood.draw),
        signature="(p),(n),(r,c),(s)->(n)",
        observed=data[0],
    )


def _log_density(op: RoutineOp, value: Any, theta: Any, _: Any, table: Any, settings: Any) -> Any:
    return op(theta, 0, value, table, settings)[0]


def _draw_each(
    draw: Callable[..., Floats], theta: Any, _: Any, table: Any, settings: Any, rng: Any, size: Any
) -> Any:
    batch = tuple(size) if size is not None and len(size) else theta.shape[:-1]
    thetas = np.broadcast_to(theta, (*batch, theta.shape[-1])).reshape(-1, theta.shape[-1])
    table, settings = table.reshape(table.shape[-2:]), settings.ravel()
    return np.reshape([draw(one, table, settings, rng) for one in thetas], (*batch, -1))
