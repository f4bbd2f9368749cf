"""A PyMC model's own log density and gradient, compiled once for each form of model.

PyTensor caches the pieces of a graph, but still differentiates, rewrites and links it in every
process, which takes far longer than sampling. Here the finished function is cached whole, under a
key made of everything that shapes the graph. A model that the user has extended has no such key,
and is compiled afresh.
"""

import inspect
import logging
import math
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from predprey.arrays import Floats
from predprey.cache import digest, source_key
from predprey.compiler.jit import VECTOR, generated_module
from predprey.compiler.linking import address
from predprey.errors import InputError
from predprey.inference.compilation import Target
from predprey.inference.unrolling import UnsupportedError
from predprey.models import priors
from predprey.models.base import Model

# (point, frame) -> (log density, gradient, outputs)
DENSITY = numba.types.Tuple((numba.float64, VECTOR, VECTOR))(VECTOR, numba.int64[::1])


class Density:
    """The log density over PyMC's unconstrained coordinates: `size` parameters, then the latents.

    Its outputs are the log prior over those coordinates, the parameters' natural values, and the
    deterministics.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        own = model.build_graph(for_user=False)
        if not model.extensions:
            with suppress(UnsupportedError):
                self._function = self._unrolled(self._read(own))
        if not hasattr(self, "_function"):
            logging.getLogger("predprey").info("Compiling this model's graph.")
            name, target = f"predprey_density_{uuid.uuid4().hex}", self._read(model.pymc_model)
            module = generated_module(name, lambda: target.general_source(name), keep=False)
            vars(module)["graph"] = target.compiled(model.latent)
            self._function = getattr(module, name)
        self.address = address(self._function, DENSITY)

    def _read(self, graph: pm.Model) -> Target:
        model, self.graph = self.model, graph
        if graph.discrete_value_vars:
            raise InputError(
                f"{graph.discrete_value_vars[0].name} is discrete, and fit samples by gradients. "
                "Sum it out, or use pm.sample on pymc_model."
            )
        self._free = [rv for rv in graph.free_RVs if rv.name != model.latent]
        if not self._free:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Free one.")
        self._values = [graph.rvs_to_values[rv] for rv in self._free]
        static = graph is not model.handed_out and all(
            None not in v.type.shape for v in self._values
        )
        self._initial = {} if static else graph.initial_point(0)
        self._shapes = [
            v.type.shape if static else self._initial[v.name].shape for v in self._values
        ]
        self.size = sum(math.prod(shape) for shape in self._shapes)
        self._outputs = {v.name: _shape_of(v) for v in (*self._free, *graph.deterministics)}
        self.output_size = 1 + sum(math.prod(shape) for shape in self._outputs.values())

        shared = _shared_in(graph)
        self._data = [np.array(v.get_value(), order="C") for v in shared]
        places = [number for array in self._data for number in (array.ctypes.data, *array.shape)]
        head = self.size, model.kernel.address, *model.kernel.entries
        self.frame = np.array([*head, *places], np.int64)
        self._point = np.zeros(self.size + model.latent_size)
        return Target(graph, self._free, self._shapes, list(self._outputs), shared)

    @property
    def key(self) -> str:
        """Changes with anything that shapes the compiled code of a model that is not extended."""
        return digest(
            [source_key(file) for file in (__file__, inspect.getfile(self.model._build.__code__))],
            (pm.__version__, pytensor.__version__),
            (priors.form(self.model.priors), self._outputs),
            [(v.name, str(v.type)) for v in _shared_in(self.graph)],
        )

    def _unrolled(self, target: Target) -> Any:
        name = f"predprey_density_{self.key}"
        return getattr(generated_module(name, lambda: target.unrolled_source(name)), name)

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
                np.broadcast_to(
                    known[rv.name] if rv.name in known else self._initial[v.name], shape
                ).ravel()
                for rv, v, shape in parts
            ]
        )

    def unpack(self, outputs: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Rows of outputs as the log prior and the named variables."""
        ends = np.cumsum([1, *map(math.prod, self._outputs.values())])
        log_prior, *columns, _ = np.split(outputs, ends, axis=1)
        named = zip(self._outputs.items(), columns, strict=True)
        return log_prior[:, 0], {name: c.reshape(len(c), *shape) for (name, shape), c in named}


def _shared_in(graph: pm.Model) -> list[Any]:
    values = graph.rvs_to_values.values()
    found = ancestors([*graph.basic_RVs, *graph.potentials, *graph.deterministics, *values])
    return [v for v in found if isinstance(v, SharedVariable) and isinstance(v.type, pt.TensorType)]


def _shape_of(variable: Any) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    return tuple(variable.shape.eval(mode=priors.UNCOMPILED).tolist())
