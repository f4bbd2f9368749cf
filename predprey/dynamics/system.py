"""A two-species system, declared once by its rates."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy
from numpy.typing import ArrayLike

from predprey.arrays import Floats
from predprey.cache import digest, source_key
from predprey.compiler.jit import generated_module
from predprey.compiler.linking import address, writable
from predprey.dynamics import expressions
from predprey.dynamics.expressions import Tree
from predprey.dynamics.identities import vanishes
from predprey.dynamics.solver import RATES, evaluate_at, solve
from predprey.errors import InputError, NumericalError, unknown_name

_entries: dict[str, int] = {}


@dataclass(frozen=True, eq=False)
class System:
    """The differential equations of a prey x and a predator y. Make one with `from_rates`.

    The solver, Jacobians, isoclines, stability and the units of each parameter all follow from
    the two rates. Every parameter is positive.
    """

    name: str
    parameters: tuple[str, ...]
    equations: tuple[Tree, Tree]
    typical: tuple[float, ...]

    @classmethod
    def from_rates(
        cls,
        rates: Callable[..., tuple[Any, Any]],
        *,
        name: str | None = None,
        typical: Mapping[str, float] | None = None,
    ) -> Self:
        """Declare a system by a function `rates(x, y, *parameters)` that returns (x', y').

        `typical` centres the default priors. It gives a parameter's usual size in units where
        both populations and the cycle's angular frequency are 1; the default is 1.
        """
        parameters = tuple(inspect.signature(rates).parameters)[2:]
        symbols = expressions.variables(len(parameters))
        try:
            prey, predator = (sympy.sympify(rate, strict=True) for rate in rates(*symbols))
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The rates cannot be traced ({error}). Write a function of (x, y, parameters...) "
                "that returns both rates, with no `if`, and with SymPy's exp or log, not NumPy's."
            ) from error
        used = prey.free_symbols | predator.free_symbols
        for parameter, symbol in zip(parameters, symbols[2:], strict=True):
            if symbol not in used:
                raise InputError(f"Neither rate uses the parameter {parameter!r}. Remove it.")
        sizes = dict.fromkeys(parameters, 1.0)
        for parameter, size in (typical or {}).items():
            if parameter not in sizes:
                raise unknown_name("parameter", parameter, parameters)
            sizes[parameter] = float(size)
        return cls(
            name or rates.__name__.replace("_", "-"),
            parameters,
            (expressions.to_tree(prey, symbols), expressions.to_tree(predator, symbols)),
            tuple(sizes.values()),
        )

    def __post_init__(self) -> None:
        if not self.parameters or not all(name.isidentifier() for name in self.parameters):
            raise InputError("A system needs one named parameter or more after x and y.")
        if not all(0 < size < math.inf for size in self.typical):
            raise InputError("Typical sizes must be positive and finite.")

    def __repr__(self) -> str:
        names = [sympy.Symbol(name) for name in ("x", "y", *self.parameters)]
        prey, predator = (expressions.from_tree(tree, names) for tree in self.equations)
        return f"{self.name}: x' = {prey}, y' = {predator}"

    def solve(
        self,
        parameters: Mapping[str, float],
        initial_state: ArrayLike,
        time: ArrayLike,
        *,
        tolerance: float = 1e-9,
    ) -> Floats:
        """Both populations, shape (time, species), starting from `initial_state` at `time[0]`."""
        state, elapsed = np.asarray(initial_state, float), np.asarray(time, float)
        if state.shape != (2,) or not np.all(state > 0):
            raise InputError("The initial state must be two positive numbers: prey, predator.")
        if elapsed.ndim != 1 or not elapsed.size or not np.all(np.diff(elapsed) >= 0):
            raise InputError("Times must be a list of numbers in increasing order.")
        logs = self.log_solution(
            self.vector(parameters), state, elapsed - elapsed[0], tolerance, max_steps=200_000
        )
        if np.isnan(logs).any():
            raise NumericalError(
                "The solution ran away or is too stiff to follow. Check the parameters' units, "
                "or solve over a shorter time."
            )
        return np.exp(logs)

    def log_solution(
        self, vector: ArrayLike, state: Any, elapsed: ArrayLike, tolerance: float, max_steps: int
    ) -> Floats:
        """Log populations at the `elapsed` times, NaN where the solve failed. Unchecked."""
        start = math.log(state[0]), math.log(state[1])
        arguments = writable(vector), *start, writable(elapsed), tolerance, max_steps
        return solve(self.entry("rates"), self.conservative, *arguments)[0][:, :, 0].copy()

    def vector(self, parameters: Mapping[str, float]) -> Floats:
        """The parameters in this system's order, checked."""
        for name in parameters:
            if name not in self.parameters:
                raise unknown_name("parameter", name, self.parameters)
        vector = np.array([parameters.get(name, np.nan) for name in self.parameters], float)
        for name, value in zip(self.parameters, vector, strict=True):
            if not 0 < value < math.inf:
                raise InputError(f"The {self.name} system needs a positive value for {name!r}.")
        return vector

    def growth(self, vectors: ArrayLike, x: ArrayLike, y: ArrayLike) -> Floats:
        """Per-capita growth rates and their derivatives, broadcast over the arguments.

        The last two axes are the species, and (rate, d/dlog x, d/dlog y, d/dparameters...).
        """
        count = len(self.parameters)
        x, y, first = np.broadcast_arrays(x, y, np.asarray(vectors)[..., 0])
        points = np.empty((*first.shape, 2 + count))
        points[..., 0], points[..., 1], points[..., 2:] = x, y, vectors
        rates = evaluate_at(self.entry("rates"), points.reshape(-1, 2 + count))
        return rates.reshape(*first.shape, 2, 3 + count)

    @cached_property
    def key(self) -> str:
        """Identifies the compiled code."""
        return digest(self.equations, len(self.parameters), source_key(__file__), sympy.__version__)

    def entry(self, function: str) -> int:
        """The address of a compiled `function(x, y, parameters, out)`.

        "rates" fills `out` as `growth` describes. "curvature" fills it, for each entry of the
        Jacobian in log coordinates, with (d/dlog x, d/dlog y, d/dparameters...).
        """
        name = f"{function}_{self.key}"
        if name not in _entries:
            module = generated_module(
                f"predprey_system_{self.key}",
                lambda: expressions.write_source(self.equations, len(self.parameters), self.key),
            )
            _entries[name] = address(getattr(module, name), RATES)
        return _entries[name]

    @cached_property
    def _probe(self) -> tuple[Floats, Floats]:
        """Rates at arbitrary points: an identity that holds at all of them holds everywhere."""
        points = np.random.default_rng(0).uniform(0.5, 2, (40, 2 + len(self.parameters)))
        return points[:, 2:], self.growth(points[:, 2:], points[:, 0], points[:, 1])

    @cached_property
    def conservative(self) -> bool:
        """Whether each species' growth depends on the other alone, so that orbits are closed."""
        symbols = expressions.variables(len(self.parameters))
        rates = (expressions.from_tree(tree, symbols) for tree in self.equations)
        return all(
            vanishes((rate / own).diff(own)) for rate, own in zip(rates, symbols, strict=False)
        )

    @cached_property
    def units(self) -> Floats | None:
        """Each parameter's powers of (prey, predator, 1/time), or None if no powers will do.

        A change of units leaves the per-capita rates as they are, but for the factor of time.
        That is a linear condition on the powers.
        """
        vectors, rates = self._probe
        response = (rates[:, :, 3:] * vectors[:, None]).reshape(-1, len(self.parameters))
        needed = np.stack([-rates[..., 1], -rates[..., 2], rates[..., 0]], -1).reshape(-1, 3)
        if not (np.isfinite(response).all() and np.isfinite(needed).all()):
            return None
        powers = np.linalg.lstsq(response, needed)[0]
        return powers.round(9) + 0.0 if np.allclose(response @ powers, needed) else None

    def to_dict(self) -> dict[str, Any]:
        """The declaration as JSON data."""
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        prey, predator = saved["equations"]
        names = tuple(map(str, saved["parameters"]))
        for tree in (prey, predator):
            expressions.from_tree(tree, expressions.variables(len(names)))
        return cls(str(saved["name"]), names, (prey, predator), tuple(map(float, saved["typical"])))
