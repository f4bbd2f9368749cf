"""The PyTensor op that puts a compiled kernel into a graph."""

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

from predprey.cache import digest, source_key
from predprey.compiler.linking import caller, publish
from predprey.models.kernel import SIGNATURE, Kernel

_call = caller(SIGNATURE)


class KernelOp(Op):
    """`(theta, observed, table, settings) -> (value, gradient by theta)`."""

    __props__ = ("key",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        # PyTensor's cache key covers the props but no source code.
        self.key = digest(kernel.key, source_key(__file__))

    def __str__(self) -> str:
        return self.kernel.name

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [pt.dscalar(), tensors[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        value, outputs[1][0], _ = self.kernel(*inputs)
        outputs[0][0] = np.asarray(value)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(), arguments[-1][0]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        missing = [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        if not isinstance(cotangents[1].type, DisconnectedType):
            return missing
        return [cotangents[0] * outputs[1], *missing[1:]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback

    def link(self) -> list[Any]:
        """Make the kernel's addresses known to compiled graphs in this process."""
        # LLVM takes a symbol at address 0 for a missing one, so unused entries get another.
        addresses = (self.kernel.address, *(e or self.kernel.address for e in self.kernel.entries))
        return [publish(f"predprey_{self.key}_{i}", entry) for i, entry in enumerate(addresses)]


@register_funcify_default_op_cache_key(KernelOp)
def _compile(op: KernelOp, **_: Any) -> Any:
    kernel, rates, curvature = op.link()

    @numba_njit(fastmath=False)
    def run(theta: Any, observed: Any, table: Any, settings: Any) -> Any:
        contiguous = np.ascontiguousarray
        value, gradient, _ = _call(
            kernel(),
            (
                (rates(), curvature()),
                contiguous(theta),
                contiguous(observed),
                contiguous(table),
                contiguous(settings),
            ),
        )
        return np.asarray(value), gradient

    return run


def pack(*values: Any) -> Any:
    """Scalars and vectors as the one vector `theta` that a kernel takes."""
    return pt.concatenate([pt.atleast_1d(value) for value in values])


def observe(
    name: str, kernel: Kernel, theta: Any, arrays: Sequence[Any], draw: Callable[..., Any]
) -> None:
    """Add a kernel's likelihood to the PyMC model in context, as one observed variable.

    `arrays` are the kernel's `observed`, `table` and `settings`. For PyMC's predictive sampling,
    `draw(theta, table, settings, rng)` returns a new `observed`.
    """
    names = f"observed_{name}", "design", "settings"
    data = [pm.Data(own, array) for own, array in zip(names, arrays, strict=True)]
    pm.CustomDist(
        name,
        theta,
        *data,
        logp=partial(_log_density, KernelOp(kernel)),
        random=partial(_draw_each, draw),
        signature="(p),(n),(r,c),(s)->(n)",
        observed=data[0],
    )


def _log_density(op: KernelOp, value: Any, theta: Any, _: Any, table: Any, settings: Any) -> Any:
    return op(theta, value, table, settings)[0]


def _draw_each(
    draw: Callable[..., Any], theta: Any, _: Any, table: Any, settings: Any, rng: Any, size: Any
) -> Any:
    batch = tuple(size) if size is not None and len(size) else theta.shape[:-1]
    thetas = np.broadcast_to(theta, (*batch, theta.shape[-1])).reshape(-1, theta.shape[-1])
    table, settings = table.reshape(table.shape[-2:]), settings.ravel()
    return np.reshape([draw(one, table, settings, rng) for one in thetas], (*batch, -1))
