"""A log-likelihood as one compiled function, with its gradient.

Compiling a PyTensor graph costs far more than sampling these models, and the cost grows with the
graph. So each family computes its likelihood in a kernel, which the graph sees as a single node.
"""

import importlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numba
from numpy.typing import ArrayLike

from predprey.arrays import Floats
from predprey.cache import digest
from predprey.compiler.jit import MATRIX, VECTOR
from predprey.compiler.linking import address, writable
from predprey.dynamics.system import System

ENTRIES = numba.types.UniTuple(numba.int64, 2)
SIGNATURE = numba.types.Tuple((numba.float64, VECTOR, MATRIX))(
    ENTRIES, VECTOR, VECTOR, MATRIX, VECTOR
)
CHART = numba.types.Tuple((VECTOR, MATRIX))(ENTRIES, VECTOR, MATRIX)


@dataclass(frozen=True)
class Kernel:
    """Names a jitted `function(entries, theta, observed, table, settings)`, and can be pickled.

    `entries` are the addresses of the `system`'s rates and curvature, if there is one. `theta` is
    every parameter in one vector; the other three are data. The function returns the
    log-likelihood (-inf where impossible), its gradient by `theta`, and a matrix of whatever else
    its model wants to know, such as pointwise terms.
    """

    module: str
    name: str
    system: System | None = None

    @classmethod
    def of(cls, function: Any, system: System | None = None) -> "Kernel":
        return cls(function.__module__, function.__name__, system)

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self.module, self.name, self.system)  # addresses die with their process

    @cached_property
    def function(self) -> Any:
        return getattr(importlib.import_module(self.module), self.name)

    @cached_property
    def key(self) -> str:
        """Changes whenever the machine code would."""
        return digest(self.name, self.function.version, self.system and self.system.key)

    @cached_property
    def entries(self) -> tuple[int, int]:
        if self.system is None:
            return 0, 0
        return self.system.entry("rates"), self.system.entry("curvature")

    @cached_property
    def address(self) -> int:
        return address(self.function, SIGNATURE)

    def __call__(
        self, theta: ArrayLike, observed: ArrayLike, table: ArrayLike, settings: ArrayLike
    ) -> tuple[float, Floats, Floats]:
        arrays = map(writable, (theta, observed, table, settings))
        return self.function(self.entries, *arrays)
