"""What a sampler takes, and what it gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from predprey.arrays import Floats
from predprey.compiler.coordinates import Transform
from predprey.compiler.layout import Layout
from predprey.compiler.routine import Bound
from predprey.dynamics.failures import Failure
from predprey.inference.convergence import Convergence
from predprey.inference.samplers.climbing import Surface
from predprey.inference.samplers.unit_coordinates import UnitTransform


class Target:
    """A log density over unconstrained coordinates. A subclass may offer help with it.

    The coordinates are `size` shared parameters, then any units' own up to `whole`, and then the
    `latents`, whose posterior is near a standard normal whatever the parameters are.

    Attributes:
        bound: The compiled density, which also writes the `outputs` that each draw keeps.
        scales: A large step in each coordinate but the latents.
        cost: The work in one gradient, where 1 is that of a hundred rows of data.
    """

    def __init__(
        self, bound: Bound, size: int, latents: int = 0, outputs: Layout | None = None
    ) -> None:
        self.bound, self.size, self.whole, self.latents = bound, size, size, latents
        self.outputs, self.scales, self.cost = outputs or Layout(), np.ones(size), 1.0

    def starts(self, rng: np.random.Generator) -> list[Floats]:
        """Points from which to search for modes, without the latents."""
        return [np.zeros(self.whole)]

    def relaxations(self) -> list[Bound]:
        """Smoother densities, each less so than the last, that lead to the best mode."""
        return []

    def transform(self, mode: Floats, factor: Floats) -> Transform | None:
        """Better coordinates, given the best mode and a factor of the covariance there."""
        return None

    @property
    def unit_transform(self) -> UnitTransform:
        """First coordinates for the units' own parameters, if there are any."""
        raise NotImplementedError

    def failure(self, points: Sequence[Floats]) -> Failure | None:
        """Why the density is zero at these points, if that is known."""
        return None

    def misfit(self, mode: Floats) -> str:
        """Why the model cannot describe the data even at its best mode, with advice; or nothing."""
        return ""

    def transformed(self, transform: Transform | None) -> Bound:
        """The density over a transform's coordinates."""
        return transform.of(self.bound) if transform else self.bound

    def surface(self, bound: Bound) -> Surface:
        """A routine over these coordinates, or a transform's, for the mode search."""
        return Surface(bound, self.whole, self.latents, self.outputs.size, self.scales)


@dataclass(frozen=True)
class RawDraws:
    """A run's draws. Every array begins with the axes (chain, draw).

    Attributes:
        outputs: What the density wrote at each draw.
        statistics: The sampler's own, and each draw's `mode`.
        shares: Each mode's probability, given the draw.
        positions: Each draw's place within its mode, if there are several modes.
        left_out: The weight of the modes that the run did not hold.
        is_one_mode: Whether the sampler keeps to one mode by design.
        misfit: The target's, if the sampler spent less on it for that reason.
    """

    outputs: Floats
    latents: Floats
    statistics: dict[str, NDArray[Any]]
    shares: Floats
    positions: Floats
    left_out: float = 0.0
    search_seconds: float = 0.0
    sampling_seconds: float = 0.0
    is_one_mode: bool = False
    misfit: str = ""


class Judged(Protocol):
    """Whatever the caller makes of a run, as long as it says whether the run has converged."""

    @property
    def convergence(self) -> Convergence: ...


Result = TypeVar("Result", bound=Judged)


class Sampler(Protocol):
    def __init__(
        self, target: Target, rng: np.random.Generator, cores: int | None, progress: bool
    ) -> None: ...

    def run(
        self, chains: int, draws: int, extensions: int, judge: Callable[[RawDraws], Result]
    ) -> Result:
        """Sample, and extend the run up to so many times while `judge` finds that it must."""
        ...
