"""A PyMC model's own log density and gradient, compiled once for each form of model.

PyTensor caches the pieces of a graph, but still differentiates, rewrites and links it in every
process, which takes far longer than sampling. Here the finished function is cached whole, under a
key made of everything that shapes the graph. The data are passed by address, so new data never
recompile. A model that the user has extended has no such key, and is compiled afresh.
"""

import inspect
import logging
import math
import uuid
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from predprey.errors import InputError
from predprey.models import priors
from predprey.models.base import Model
from predprey.models.op import KernelOp
from predprey.native.jit import VECTOR, digest, generated_module, source_digest
from predprey.native.linking import address

Floats = NDArray[np.float64]

# (point, frame) -> (log density, gradient, outputs). The frame holds the number of parameters, then
# the address and shape of each array of data.
DENSITY = numba.types.Tuple((numba.float64, VECTOR, VECTOR))(VECTOR, numba.int64[::1])

_SOURCE = """\
import numba
import numpy as np
from predprey.native.linking import pointer_at

@numba.njit(cache={cache}, nogil=True, no_cfunc_wrapper=True)
def {name}(x, frame):
    value, gradient, outputs = lazy.graph(x[:frame[0]], x[frame[0]:], {data})
    return value.item(), np.ascontiguousarray(gradient), np.ascontiguousarray(outputs)
"""


class Density:
    """The log density over PyMC's unconstrained coordinates: `size` parameters, then the latents.

    Its outputs are the log prior over those coordinates, the parameters' natural values, and the
    deterministics.
    """

    def __init__(self, model: Model) -> None:
        graph = model.pymc_model if model.extensions else model.build_graph(latents=True)
        self.model, self.graph = model, graph
        if graph.discrete_value_vars:
            raise InputError(
                f"{graph.discrete_value_vars[0].name} is discrete, and fit samples by gradients. "
                "Sum it out, or use pm.sample on pymc_model."
            )
        self._free = [rv for rv in graph.free_RVs if rv.name != model.latent]
        if not self._free:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
        self._values = [graph.rvs_to_values[rv] for rv in self._free]
        static = not model.extensions and all(
            None not in value.type.shape for value in self._values
        )
        self._initial = {} if static else graph.initial_point(0)
        self._shapes = [
            v.type.shape if static else self._initial[v.name].shape for v in self._values
        ]
        self.size = sum(math.prod(shape) for shape in self._shapes)
        self._outputs = {v.name: _shape_of(v) for v in (*self._free, *graph.deterministics)}
        self.output_size = 1 + sum(math.prod(shape) for shape in self._outputs.values())

        self._shared = _shared_in(graph)
        given = {v.name: v for v in _shared_in(model.handed_out)} if model.handed_out else {}
        sources = self._shared if model.extensions else [given.get(v.name, v) for v in self._shared]
        self._data = [np.array(v.get_value(), order="C") for v in sources]  # after any set_data
        places = [number for array in self._data for number in (array.ctypes.data, *array.shape)]
        self.frame = np.array([self.size, *places], np.int64)
        self._point = np.zeros(self.size + model.latent_size)
        self._function = self._load()
        self.address = address(self._function, DENSITY)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The log density and its gradient by the parameters, with the latents at 0."""
        self._point[: self.size] = x
        value, gradient, _ = self._function(self._point, self.frame)
        gradient = gradient[: self.size]
        return (value if math.isfinite(value + gradient.sum()) else -math.inf), gradient

    def point(self, start: Mapping[str, Any]) -> Floats:
        """Natural values of the model's parameters, as coordinates."""
        known: dict[str, Floats] = {}
        for name, prior in self.model.priors.items():
            known |= priors.unconstrain(name, prior, start[name])
        parts = zip(self._free, self._values, self._shapes, strict=True)
        return np.concatenate(
            [
                np.broadcast_to(known.get(rv.name, self._initial.get(v.name)), shape).ravel()
                for rv, v, shape in parts
            ]
        )

    def unpack(self, outputs: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Rows of outputs as the log prior and the named variables."""
        ends = np.cumsum([1, *map(math.prod, self._outputs.values())])
        log_prior, *columns, _ = np.split(outputs, ends, axis=1)
        named = zip(self._outputs.items(), columns, strict=True)
        return log_prior[:, 0], {name: c.reshape(len(c), *shape) for (name, shape), c in named}

    def _load(self) -> Any:
        model, op = self.model, KernelOp(self.model.kernel)
        op.link()
        sources = (type(model), Model, priors, Density)
        key = digest(
            [source_digest(inspect.getfile(source)) for source in sources],
            (pm.__version__, pytensor.__version__, op.key, model.structure),
            (
                priors.form(model.priors),
                self._outputs,
                [(v.name, str(v.type)) for v in self._shared],
            ),
            uuid.uuid4() if model.extensions else None,
        )
        name, arrays, at = f"predprey_density_{key}", [], 1
        for array in self._data:
            shape = "".join(f"frame[{at + 1 + axis}], " for axis in range(array.ndim))
            arrays.append(
                f"numba.carray(pointer_at(frame[{at}]), ({shape}), np.{array.dtype.type.__name__})"
            )
            at += 1 + array.ndim
        source = _SOURCE.format(name=name, data=", ".join(arrays), cache=not model.extensions)
        module = generated_module(name, lambda: source, keep=not model.extensions)
        # Numba looks this name up only when its cache misses, and only then is the graph built.
        lazy, build = ModuleType("lazy"), cache(self._compile_graph)
        vars(lazy)["__getattr__"] = lambda wanted: (
            build() if wanted == "graph" else getattr(object(), wanted)
        )
        vars(module)["lazy"] = lazy
        return getattr(module, name)

    def _compile_graph(self) -> Any:
        logging.getLogger("predprey").info("Compiling this kind of model. Later fits reuse it.")
        graph = self.graph
        flat, latent = pt.tensor("flat", shape=(self.size,)), pt.dvector("latent")
        inputs, values = (
            {shared: shared.type(shared.name) for shared in self._shared},
            list(self._values),
        )
        at = 0
        for value, shape in zip(self._values, self._shapes, strict=True):
            piece = flat[at : at + math.prod(shape)].reshape(shape) if shape else flat[at]
            inputs[value], at = value.type.filter_variable(piece), at + math.prod(shape)
        if self.model.latent in graph.named_vars:
            values.append(graph.rvs_to_values[graph[self.model.latent]])
            inputs[values[-1]] = latent
        logp = graph.logp()
        # PyMC's own rewrites before differentiation cancel each transform against its prior.
        logp = pm.pytensorf.rewrite_pregrad(logp)
        natural = graph.replace_rvs_by_values([graph[name] for name in self._outputs])
        outputs = [
            logp,
            pt.concatenate([slope.ravel() for slope in pytensor.grad(logp, values)]),
            pt.concatenate(
                [v.ravel().astype("float64") for v in (graph.logp(self._free), *natural)]
            ),
        ]
        arguments = [flat, latent, *(inputs[shared] for shared in self._shared)]
        outputs = pytensor.graph.replace.clone_replace(outputs, inputs)
        # An invalid parameter must give -inf, and not raise.
        mode = pytensor.compile.mode.get_mode("NUMBA").including(
            "local_check_parameter_to_ninf_switch"
        )
        return pytensor.function(arguments, outputs, mode=mode, on_unused_input="ignore").vm.jit_fn


def _shared_in(graph: pm.Model) -> list[Any]:
    values = graph.rvs_to_values.values()
    found = ancestors([*graph.basic_RVs, *graph.potentials, *graph.deterministics, *values])
    return [v for v in found if isinstance(v, SharedVariable) and isinstance(v.type, pt.TensorType)]


def _shape_of(variable: Any) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    return tuple(variable.shape.eval(mode=priors.UNCOMPILED).tolist())
