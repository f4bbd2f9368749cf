"""What every model family provides, so that fitting, saving and reporting never ask which it is."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

# Its import inspects every module loaded so far, which takes ten times as long after PyMC's.
import arviz_base  # noqa: F401
import numpy as np
import pandas as pd
import pymc as pm

from predprey.arrays import Floats
from predprey.data.tables.series import SPECIES
from predprey.errors import InputError
from predprey.models import priors as prior_data
from predprey.models.edits import require_unedited
from predprey.models.kernel import Kernel
from predprey.models.prior_checks import resolve
from predprey.models.priors import Parameter, Priors

Draws = Mapping[str, Floats]  # by parameter, with one leading axis over the draws


@dataclass(frozen=True)
class Finding:
    """Something that a reader of the fit should know, in plain words."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Chart:
    """Coordinates in which a posterior is nearer to a Gaussian than in PyMC's own.

    `forward` is the address of a compiled `(entries, y, table) -> (x, dx/dy)`. It may give only the
    first few of PyMC's coordinates, and the others stay as they are. Unless it preserves volume, x
    ends with the log of the stretch. `inverse` leads back. Both give NaN outside their reach.
    """

    forward: int
    entries: tuple[int, int]
    table: Floats
    inverse: Callable[[Floats], Floats]


class Model(ABC):
    """A PyMC model of one table of observations.

    A subclass sets `data`, `options`, `parameters` and `kernel`, and calls `_set_priors`. It can be
    rebuilt as `cls(data, priors=model.priors, **model.options)`, which is how a saved fit opens.
    Arrays over observations have the axes (draw, row of the table, species), with the prey first.
    """

    family: ClassVar[str]
    table_type: ClassVar[Any]
    # The name of a vector of `latent_size` nuisance variables with a standard normal prior. The
    # model arranges that their posterior stays near it and barely depends on the parameters, so the
    # mode search holds them at 0 and leaves them out of its dense matrices.
    latent: ClassVar[str | None] = None

    data: Any
    options: dict[str, Any]  # JSON data
    parameters: Sequence[Parameter]
    priors: dict[str, Any]
    kernel: Kernel

    def _set_priors(self, given: Priors) -> None:
        self.priors = resolve(self.parameters, given)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.title}, {len(self.data)} rows>"

    @cached_property
    def pymc_model(self) -> pm.Model:
        """An ordinary PyMC model. `fit` samples additions to it, and refuses other edits."""
        return self.build_graph(for_user=True)

    def build_graph(self, for_user: bool) -> pm.Model:
        """A fresh PyMC model.

        Unless it is `for_user`, its form does not depend on the data: the priors' numbers are
        shared variables, and the kernel's `theta` lacks the latents at its end.
        """
        with pm.Model(coords={"species": SPECIES, **self.coords}, model=None) as model:
            values = {
                p.name: prior_data.declare(
                    p.name, self.priors[p.name], p.shape, p.dim, not for_user
                )
                for p in self.parameters
            }
            if self.latent:
                values[self.latent] = np.empty(0)
            if self.latent and self.latent_size and for_user:  # PyMC trips over an empty variable
                size = pm.Data(f"{self.latent}_size", np.array(self.latent_size))
                values[self.latent] = pm.Normal(self.latent, shape=(size,))
            self._build(values)
        return model

    @property
    def handed_out(self) -> pm.Model | None:
        """`pymc_model`, if anyone has asked for it and so may have changed it."""
        return vars(self).get("pymc_model")

    @property
    def extensions(self) -> list[str]:
        """Names of the variables that the user added to `pymc_model`. Raises for other edits."""
        if self.handed_out is None:
            return []
        fresh = self.build_graph(for_user=True)
        require_unedited(fresh, self.handed_out)
        return [name for name in self.handed_out.named_vars if name not in fresh.named_vars]

    def with_data(self, data: Any) -> Self:
        """The same model, with the same priors, for another table."""
        if self.extensions:
            raise InputError(
                "An extended pymc_model cannot be refitted to other data. Use a plain one."
            )
        other = copy.copy(self)
        for kind in type(self).__mro__:
            for name, member in vars(kind).items():
                if isinstance(member, cached_property):
                    other.__dict__.pop(name, None)
        other.data = data
        return other

    def prior_draws(self, count: int, seed: Any = None) -> dict[str, Floats]:
        """Draws of the parameters from their priors."""
        rng = np.random.default_rng(seed)
        return {
            p.name: prior_data.draw(self.priors[p.name], p.shape, count, rng)
            for p in self.parameters
        }

    @property
    @abstractmethod
    def title(self) -> str:
        """The model in a few words."""

    @property
    def coords(self) -> dict[str, Any]:
        """Coordinates of the parameters' dimensions, other than species."""
        return {}

    @property
    def labels(self) -> dict[str, Sequence[Any]]:
        """The names of the positions along each dimension."""
        time = self.data.labels.times(self.observed[0])
        rows = (
            [f"{t:.10g}" for t in time]
            if time.dtype.kind == "f"
            else list(np.datetime_as_string(time, "auto"))
        )
        return {"species": SPECIES, **self.coords} | (
            {"time": rows} if len(set(rows)) == len(rows) else {}
        )

    @property
    def latent_size(self) -> int:
        return 0

    @abstractmethod
    def _build(self, values: Mapping[str, Any]) -> None:
        """Add the likelihood to the model in context. Data must enter as shared variables."""

    @abstractmethod
    def starts(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        """Values of every parameter from which to search for modes."""

    def chart(self, mode: Floats, factor: Floats) -> Chart | None:
        """Better sampling coordinates, given the best mode in PyMC's and a covariance factor."""
        return None

    def derive(
        self, draws: Draws, rng: np.random.Generator
    ) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """Further quantities for the posterior, with their dimensions. "time" runs over rows."""
        return {}

    @property
    def meanings(self) -> dict[str, str]:
        """What each quantity in the summary means, in the summary's order."""
        return {parameter.name: parameter.meaning for parameter in self.parameters}

    @property
    @abstractmethod
    def observed(self) -> tuple[Floats, Floats]:
        """The rows' numeric times, and what the model explains: (row, species), NaN if missing."""

    @abstractmethod
    def replicate(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """For each draw, a new version of `observed`."""

    @abstractmethod
    def simulate(self, parameters: Mapping[str, Any], seed: Any = None) -> Any:
        """A new table of this one's design, from given values of the parameters."""

    @abstractmethod
    def log_likelihood(self, draws: Draws) -> Floats:
        """Each row's log-likelihood given the rows before it: (draw, row)."""

    @abstractmethod
    def residuals(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """Errors that are independent and standard normal if the model holds; NaN if missing."""

    @property
    def points(self) -> tuple[Floats, Floats]:
        """Times and population sizes that stand for the data in a plot."""
        return self.observed

    @abstractmethod
    def states(self, draws: Draws, rng: np.random.Generator, filtered: bool = False) -> Floats:
        """The populations at each row, given all rows or, if `filtered`, those up to it."""

    def fitted(self, draws: Draws, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Times across the data, and the populations to draw there: (draw, time, species)."""
        return self.observed[0], self.states(draws, rng)

    def with_errors(
        self, draws: Draws, time: Floats, populations: Floats, rng: np.random.Generator
    ) -> Floats | None:
        """What `fitted` returned as it might be counted, if counts are populations with errors."""
        return None

    @abstractmethod
    def forecast(self, draws: Draws, horizon: int, rng: np.random.Generator) -> Floats:
        """One path for each draw at `data.future_times(horizon)`: (draw, time, species)."""

    def isoclines(self, draws: Draws, grid: Floats) -> list[tuple[int, Floats]]:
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


def size_of(draws: Draws) -> int:
    """The number of draws."""
    return len(next(iter(draws.values())))


def thinned(draws: Draws, count: int) -> dict[str, Floats]:
    """At most `count` draws, evenly spread."""
    rows = np.linspace(0, size_of(draws) - 1, min(count, size_of(draws))).astype(int)
    return {name: values[rows] for name, values in draws.items()}
