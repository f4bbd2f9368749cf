"""The source of a function that gives a PyMC model's log density, gradient and outputs.

Its signature is `(x, frame)`. The frame holds the number of parameters, the addresses of the kernel
and of its system, and the address and shape of each array of data, so new data never recompile.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from predprey.inference.unrolling import Program, Unrolled
from predprey.models.op import KernelOp

_FRAME_HEAD = 4

_HEADER = """\
import math
from math import inf, nan

import numba
import numpy as np

from predprey.models.kernel import SIGNATURE
from predprey.compiler.jit import jit
from predprey.compiler.linking import caller, pointer_at
from predprey.compiler.normal import LOG_ROOT_TAU, log_cdf
from predprey.compiler.small import choose

call = caller(SIGNATURE)
"""
# The latents end the kernel's theta, and their prior is standard normal.
_UNROLLED = """
@jit
def run(x, frame, head, observed, table, settings):
    theta = np.empty(len(head) + len(x) - frame[0])
    for i in range(len(theta)):
        theta[i] = head[i] if i < len(head) else x[frame[0] + i - len(head)]
    return call(frame[1], ((frame[2], frame[3]), theta, observed, table, settings))

@jit
def {name}(x, frame):
    {statements}
    value, gradient, outputs = {value}, np.empty(len(x)), np.empty({output_size})
    {results}
    for i in range(1, len(x) - frame[0] + 1):
        value -= 0.5 * x[-i] * x[-i] + LOG_ROOT_TAU
        gradient[-i] = {kernel}[1][-i] - x[-i]
    return value, gradient, outputs
"""
_GENERAL = """
@numba.njit(nogil=True, no_cfunc_wrapper=True)
def {name}(x, frame):
    value, gradient, outputs = graph(x[:frame[0]], x[frame[0]:], {data})
    return value.item(), np.ascontiguousarray(gradient), np.ascontiguousarray(outputs)
"""


@dataclass(frozen=True)
class Target:
    """A graph, with its parameters and their coordinates' shapes, its outputs and its data."""

    graph: pm.Model
    free: Sequence[Any]
    shapes: Sequence[tuple[int, ...]]
    outputs: Sequence[str]
    shared: Sequence[Any]

    def _results(self, more: Sequence[Any] = ()) -> tuple[Any, list[Any], list[Any]]:
        graph = self.graph
        # PyMC's own rewrites before differentiation cancel each transform against its prior.
        logp = pm.pytensorf.rewrite_pregrad(graph.logp())
        natural = graph.replace_rvs_by_values([graph[name] for name in self.outputs])
        return logp, pytensor.grad(logp, [*self._values, *more]), [graph.logp(self.free), *natural]

    @property
    def _values(self) -> list[Any]:
        return [self.graph.rvs_to_values[rv] for rv in self.free]

    def _arrays(self) -> list[str]:
        arrays, at = [], _FRAME_HEAD
        for shared in self.shared:
            shape = "".join(f"frame[{at + 1 + axis}], " for axis in range(shared.ndim))
            kind = np.dtype(shared.dtype).type.__name__
            arrays.append(f"numba.carray(pointer_at(frame[{at}]), ({shape}), np.{kind})")
            at += 1 + shared.ndim
        return arrays

    def unrolled_source(self, name: str) -> str:
        """For a graph with one kernel and no latents, which the source then adds."""
        calls: list[str] = []

        def kernel(theta: Any, *arrays: str) -> list[Unrolled]:
            head = program.names(theta)
            result = program.assign(f"run(x, frame, ({', '.join(head)},), {', '.join(arrays)})")
            calls.append(f"v{result}")
            slopes = [f"v{result}[1][{i}]" for i in range(len(head))]
            return [program.unrolled([f"v{result}[0]"], ()), program.unrolled(slopes, [len(head)])]

        program, known, at = Program({KernelOp: kernel}), dict[Any, Any](), 0
        for value, shape in zip(self._values, self.shapes, strict=True):
            size = math.prod(shape)
            known[value] = program.unrolled([f"x[{at + i}]" for i in range(size)], shape)
            at += size
        for shared, array in zip(self.shared, self._arrays(), strict=True):
            known[shared], shape = array, shared.type.shape
            if None not in shape:
                whole = program.assign(array)
                cells = [f"float(v{whole}[{index}])" for index in np.ndindex(shape)]
                known[shared] = program.unrolled(cells, shape)
        logp, slopes, outputs = self._results()
        (value,), gradient, natural = (
            [
                name
                for variable in variables
                for name in program.names(program.evaluate(variable, known))
            ]
            for variables in ([logp], slopes, outputs)
        )
        results = [f"gradient[{i}] = {name}" for i, name in enumerate(gradient)]
        results += [f"outputs[{i}] = {name}" for i, name in enumerate(natural)]
        return _HEADER + _UNROLLED.format(
            name=name,
            statements="\n    ".join(program.statements),
            results="\n    ".join(results),
            value=value,
            output_size=len(natural),
            kernel=calls[0],
        )

    def general_source(self, name: str) -> str:
        """For any graph. Its module needs `graph`, from `compiled`."""
        return _HEADER + _GENERAL.format(name=name, data=", ".join(self._arrays()))

    def compiled(self, latent: str | None) -> Any:
        """The graph through PyTensor's numba backend, of both vectors and the data."""
        flat = pt.tensor("flat", shape=(sum(map(math.prod, self.shapes)),))
        inputs, at = {shared: shared.type(shared.name) for shared in self.shared}, 0
        arguments = [flat, pt.dvector("latent"), *inputs.values()]
        for value, shape in zip(self._values, self.shapes, strict=True):
            piece = flat[at : at + math.prod(shape)].reshape(shape) if shape else flat[at]
            inputs[value], at = value.type.filter_variable(piece), at + math.prod(shape)
        more = [self.graph.rvs_to_values[rv] for rv in self.graph.free_RVs if rv.name == latent]
        inputs |= dict.fromkeys(more, arguments[1])
        logp, *vectors = self._results(more)
        joined = [pt.concatenate([v.ravel().astype("float64") for v in part]) for part in vectors]
        # An invalid parameter must give -inf, and not raise.
        mode = pytensor.compile.mode.get_mode("NUMBA").including(
            "local_check_parameter_to_ninf_switch"
        )
        outputs = clone_replace([logp, *joined], inputs)
        return pytensor.function(arguments, outputs, mode=mode, on_unused_input="ignore").vm.jit_fn
