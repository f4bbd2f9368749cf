"""The three faces of a model. The sampler, the forecasts and the report each need only one.

Arrays over observations have the axes (draw, row of the table, species), with the prey first.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from predprey.arrays import Floats
from predprey.compiler.coordinates import Transform
from predprey.compiler.routine import Routine
from predprey.dynamics.failures import Failure
from predprey.models.draws import Draws

COUNTS, POPULATIONS = "counts", "populations"  # what a forecast may be of
NOISE = "+noise"  # after a system's name, for that system with process noise
Derived = dict[str, tuple[tuple[str, ...], Floats]]  # with their dimensions; "time" runs over rows


class Likelihood(NamedTuple):
    """A log-likelihood as one compiled routine of `theta`, which the graph sees as a single node.

    Attributes:
        name: Of the observed variable in the PyMC model.
        data: The observations as a vector, a matrix of the design, and a vector of settings.
        draw: `(theta, design, settings, rng)` to new observations, for PyMC's predictive sampling.
        sizes: Works out how large `theta` and the data must be. See `compiler/sizes.py`.
    """

    name: str
    routine: Routine
    data: tuple[Floats, Floats, Floats]
    draw: Callable[[Floats, Floats, Floats, np.random.Generator], Floats]
    sizes: Routine


class GraphNames(NamedTuple):
    """What `pymc_model` calls the likelihood's distribution, its design and its settings.

    A likelihood that reads no settings has no name for them.
    """

    distribution: str
    design: str
    settings: str | None = None


@dataclass(frozen=True)
class Finding:
    """Something that a reader of the fit should know, in plain words."""

    text: str
    warning: bool = False


class Funnel(NamedTuple):
    """An entry of each unit's own parameter that lies the nearer to a centre, the smaller a scale.

    Attributes:
        entry: That parameter's name, and the entry's place.
        scale: Likewise for the shared scale.
        weight: For each unit, the number of normal terms with that standard deviation.
        centre: For each unit, their mean in the sampler's coordinates.
        standardised: Whether the parameter is the deviation divided by the scale.
    """

    entry: tuple[str, int]
    scale: tuple[str, int]
    weight: Floats | float = 1.0
    centre: Floats | float = 0.0
    standardised: bool = False


class Choice(NamedTuple):
    """How `choose_model` came to a model."""

    ladder: pd.DataFrame
    reason: str
    command: str

    def __str__(self) -> str:
        table = self.ladder.to_string(index=False, na_rep="")
        return f"{table}\n{self.reason}\nTo repeat this fit: {self.command}"


class Sampled(ABC):
    """What the sampler needs."""

    # The name of a vector of `latent_size` nuisance variables with a standard normal prior, which
    # ends `theta`. The model arranges that their posterior stays near it and barely depends on the
    # parameters, so the mode search holds them at 0 and leaves them out of its dense matrices.
    latent: ClassVar[str | None] = None
    graph_names: ClassVar[GraphNames]

    @property
    def latent_size(self) -> int:
        return 0

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood: ...

    @abstractmethod
    def theta(self, values: Mapping[str, Any]) -> list[Any]:
        """The tensors that make up the likelihood's `theta`, but for the latents.

        In an experiment each has a row for each unit, and `theta` holds one unit after another.
        """

    @property
    def data_numbers(self) -> dict[str, Floats]:
        """What the `deterministics` take from the data, by name."""
        return {}

    def deterministics(self, values: Mapping[str, Any]) -> dict[str, tuple[tuple[str, ...], Any]]:
        """The dimensions and tensor of each variable that follows from the parameters and those."""
        return {}

    def failure(self, draws: Draws) -> Failure | None:
        """Why the likelihood is zero at these values of the parameters, if the model can tell."""
        return None


class Guidance(ABC):
    """What helps a sampler through a posterior. A family may be its own guidance."""

    @abstractmethod
    def starts(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        """Values of every parameter from which to search for modes."""

    @property
    def relaxations(self) -> list[Likelihood]:
        """Smoother likelihoods of the same `theta`, each less so, that lead to the best mode."""
        return []

    @property
    def funnels(self) -> list[Funnel]:
        """Where the units' own parameters would form a funnel with a shared one."""
        return []

    def transform(self, mode: Floats, factor: Floats) -> Transform | None:
        """Better sampling coordinates, given the best mode in PyMC's and a covariance factor."""
        return None

    def misfit(self, mode: Draws) -> str:
        """Why the model cannot describe the data even at its best mode, with advice; or nothing."""
        return ""


class Predictive(ABC):
    """What follows from draws of the parameters."""

    @property
    @abstractmethod
    def observed(self) -> tuple[Floats, Floats]:
        """The rows' numeric times, and what the model explains: (row, species), NaN if missing."""

    @property
    def observations(self) -> Floats:
        """What is `observed` of each species, and then any further streams: (row, observation)."""
        return self.observed[1]

    def derive(self, draws: Draws, rng: np.random.Generator) -> Derived:
        """Further quantities for the posterior."""
        return {}

    @abstractmethod
    def replicate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """For each draw, a new version of the `observations`."""

    @abstractmethod
    def simulate(self, parameters: Mapping[str, Any], seed: Any = None) -> Any:
        """A new table of this one's design, from given values of the parameters."""

    @abstractmethod
    def log_likelihood(self, draws: Draws) -> Floats:
        """Each row's log-likelihood given the rows before it: (draw, row)."""

    def log_likelihood_given_others(self, draws: Draws) -> Floats | None:
        """Each row's log-likelihood given all the other rows, if the model can tell."""
        return None

    @abstractmethod
    def residuals(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """The `observations`' errors: independent and standard normal if the model holds."""

    @abstractmethod
    def states(self, draws: Draws, rng: np.random.Generator, filtered: bool = False) -> Floats:
        """The populations at each row, given all rows or, if `filtered`, those up to it."""

    def drifting(
        self, draws: Draws, rng: np.random.Generator, filtered: bool = False
    ) -> dict[str, Floats]:
        """Each drifting parameter's (draw, row), by its label, given the rows as in `states`."""
        return {}


class Presented(Predictive):
    """What plots and the report show. Only the title is required."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The model in a few words."""

    @property
    def equations(self) -> list[str]:
        """The dynamics, as text."""
        return []

    @property
    def points(self) -> tuple[Floats, Floats]:
        """Times and population sizes that stand for the data in a plot."""
        return self.observed

    @property
    def point_errors(self) -> Floats | float:
        """The known SD of the log of each of the `points`, or 0 where none is known."""
        return 0.0

    def fitted(
        self, draws: Draws, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats | None]:
        """Times across the data, the populations to draw there, and those as they might be counted.

        The last is None unless counts are populations with errors.
        """
        return self.observed[0], self.states(draws, rng), None

    def isoclines(self, draws: Draws, grid: Floats) -> Sequence[tuple[int, Floats]]:
        """For each species, its curve of zero growth over one column of `grid`, (point, species).

        Each is that column's index, and the other species' size for each draw and point.
        """
        return []

    def findings(self, draws: Draws) -> list[Finding]:
        """What the posterior says beyond its table, and where the model is in doubt."""
        return []

    def tables(self, draws: Draws, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """Further tables for the report, by heading."""
        return {}
