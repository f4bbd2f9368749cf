"""A table's units together: their data for the likelihood, and their parameters from draws."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.data.tables.series import Series
from predprey.models.draws import Draws, size_of
from predprey.models.ode import effort
from predprey.models.ode.course import Course
from predprey.models.ode.design import Design
from predprey.models.ode.forcing import Forcing
from predprey.models.ode.structure import OFFSET, Structure, row_parts
from predprey.models.ode.unit import Common, Unit
from predprey.models.parts.engine import Engine

LATENT = "below_limit"


class Experiment:
    """`courses` are those of the units, and `exact` says which species have no counting error.

    Attributes:
        present: (unit, species): those that each unit starts with.
    """

    def __init__(
        self,
        series: Series,
        options: Mapping[str, Any],
        structure: Structure,
        forcing: Forcing,
        courses: Sequence[Course],
        exact: Flags,
    ) -> None:
        self.series, self.structure, self.forcing = series, structure, forcing
        self.engine, self.contrasts = Engine(forcing.form(courses)), structure.contrasts(series)
        self.present = np.array([course.at_first for course in courses])
        self.common = Common(
            self.engine, options, forcing, series.time.min(), series.spacing, series.hidden, exact
        )
        efforts = effort.table(options["effort"], series)
        self.units = [
            Unit(self.common, own, course, efforts[rows])
            for own, course, rows in zip(series.split(), courses, series.unit_rows, strict=True)
        ]

    @cached_property
    def held(self) -> Flags:
        """(row, species): those that are present."""
        return np.vstack([unit.present for unit in self.units])

    @cached_property
    def design(self) -> Design:
        return Design.joined([unit.design for unit in self.units])

    @cached_property
    def known_starts(self) -> Floats:
        """(unit, species): 0 if absent, a first count without error, and else NaN."""
        return np.array([unit.known_start for unit in self.units])

    def initial_states(self, draws: Draws) -> Floats:
        """(draw, unit, species), with those that are known in their places."""
        known, count = self.known_starts, len(draws["initial_state"])
        free = draws["initial_state"].reshape(count, -1, known.shape[1])
        return np.where(np.isnan(known), free, known)

    def rows(self, draws: Draws, contrasts: Draws, starts: Floats) -> Floats:
        """The passes' parameters (draw, unit, entry), for these treatments and starts."""
        shape = starts.shape[0], starts.shape[1]
        own = self.structure.by_unit(draws, contrasts, shape, np.exp)
        own["initial_state"] = np.where(starts == 0, 1.0, starts)  # its log plays no part
        values = {"rho": np.zeros(shape[0]), **draws}
        sizes = {name: np.size(value) // shape[0] for name, value in values.items()}
        return np.concatenate(row_parts(self.engine.form, values, own, shape, sizes), axis=2)

    def thetas(self, draws: Draws, places: Sequence[int] | None = None) -> list[Floats]:
        """The parameters and latents of each unit, or of those at some places.

        Zeros that the draws never saw, such as later ones, get latents from their prior.
        """
        chosen = list(range(len(self.units)) if places is None else places)
        count, edges = size_of(draws), self._latent_edges
        known = draws.get(LATENT, np.empty((count, 0)))[:, : edges[-1]]
        fresh = np.random.default_rng(0).standard_normal((count, edges[-1] - known.shape[1]))
        latents = np.hstack([known, fresh]) if fresh.size else known
        offsets = {n + OFFSET: draws[n + OFFSET][:, chosen] for n in self.structure.varied}
        contrasts = {name: own[chosen] for name, own in self.contrasts.items()}
        rows = self.rows({**draws, **offsets}, contrasts, self.initial_states(draws)[:, chosen])
        return [
            np.hstack([own, latents[:, edges[place] : edges[place + 1]]])
            for own, place in zip(rows.swapaxes(0, 1), chosen, strict=True)
        ]

    @cached_property
    def _latent_edges(self) -> list[int]:
        return np.cumsum([0, *(unit.design.censored.sum() for unit in self.units)]).tolist()

    def each(self, draws: Draws, function: Callable[[Unit, Floats], Floats]) -> Floats:
        """What a function gives for each unit and its `thetas`, joined along the rows."""
        parts = zip(self.units, self.thetas(draws), strict=True)
        return np.concatenate([function(unit, thetas) for unit, thetas in parts], axis=1)

    def fullest(self) -> Sequence[int]:
        """The units' places: first those with most species, and among them the longest."""

        def fullness(index: int) -> tuple[int, int]:
            counted = self.units[index].design.counted
            return -int(counted.any(axis=0).sum()), -int(counted.sum())

        return sorted(range(len(self.units)), key=fullness)
