"""Sampling coordinates in which a posterior is nearer to a Gaussian than in PyMC's own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.compiler.control import Buffer, call, repeat
from predprey.compiler.derivatives import backpropagate
from predprey.compiler.routine import Arguments, Bound, Routine
from predprey.compiler.scalars import Array, Scalar


class Coordinates(ABC):
    """A map from new coordinates to the first `size` of PyMC's. The others stay as they are.

    A subclass is a frozen dataclass of what shapes its code. Its numbers come in a table.
    """

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def trace(self, y: Array, table: Buffer) -> tuple[Array, Scalar]:
        """PyMC's coordinates and the log of the map's Jacobian determinant.

        Either is NaN outside its reach.
        """

    def bound(self, table: Floats) -> Callable[[Floats], tuple[Floats, float]]:
        """`trace` for NumPy's arrays, which may hold the other coordinates too."""
        routine = Routine(_mapped, self).bound(table)

        def mapped(y: Floats) -> tuple[Floats, float]:
            log_jacobian, _, x = routine(y, self.size)
            return np.append(x, y[self.size :]), log_jacobian

        return mapped


@dataclass(frozen=True)
class Transform:
    """Coordinates with their table. `inverse` leads from PyMC's to them, or to NaN.

    If they do not reach everywhere, `beyond` tells which of some points of PyMC's they miss.
    One that is made by `after` keeps its two `stages`.
    """

    coordinates: Coordinates
    table: Floats
    inverse: Callable[[Floats], Floats]
    beyond: Callable[[Floats], Flags] | None = None
    stages: "tuple[Transform, Transform] | None" = None

    def of(self, density: Bound) -> Bound:
        """A log density over these coordinates."""
        return Bound(Routine(_transformed, self.coordinates).address, self.table, density)

    def after(self, other: "Transform | None") -> "Transform":
        """The transform that goes through the `other`, and then through this one."""
        if other is None:
            return self
        both = _InTurn(other.coordinates, self.coordinates, len(other.table))
        table, beyond = np.append(other.table, self.table), self.beyond or other.beyond
        return Transform(
            both, table, lambda x: other.inverse(self.inverse(x)), beyond, (other, self)
        )

    def straightening(self, y: Floats) -> float:
        """How much nearer to a Gaussian some draws are in these coordinates than without them.

        It is the difference of two Kullback-Leibler divergences, each from the best Gaussian.
        """
        x, log_jacobians = map(
            np.array, zip(*map(self.coordinates.bound(self.table), y), strict=True)
        )
        plain, transformed = (np.linalg.slogdet(np.cov(points.T))[1] / 2 for points in (x, y))
        return float(plain - transformed - log_jacobians.mean())


@dataclass(frozen=True)
class _InTurn(Coordinates):
    first: Coordinates
    second: Coordinates
    second_table: int  # its place

    @property
    def size(self) -> int:
        return max(self.first.size, self.second.size)

    def trace(self, y: Array, table: Buffer) -> tuple[Array, Scalar]:
        x, log_jacobians = y.copy(), []
        for part, its_table in ((self.first, table), (self.second, table.at(self.second_table))):
            x[: part.size], log_jacobian = part.trace(x[: part.size], its_table)
            log_jacobians.append(log_jacobian)
        return x, sum(log_jacobians)


def _mapped(arguments: Arguments, coordinates: Coordinates) -> Scalar:
    x, log_jacobian = coordinates.trace(arguments.x.read(coordinates.size), *arguments.data(1))
    arguments.out.write(x)
    return log_jacobian


def _transformed(arguments: Arguments, coordinates: Coordinates) -> Scalar:
    (table, density), y, size = arguments.data(2), arguments.x, coordinates.size

    def log_density() -> Scalar:
        moved, log_jacobian = coordinates.trace(y.read(size), table)
        x = Buffer.scratch(y.size)
        x.write(moved)
        with repeat(y.size - size) as other:
            x[size + other] = y[size + other]
        return log_jacobian + call(density, x, arguments.out)

    return backpropagate(log_density)
