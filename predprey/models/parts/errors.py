"""Errors on the log counts: independent, or a stationary Ornstein-Uhlenbeck process."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from predprey.compiler.control import Variable, when
from predprey.compiler.matrices import cholesky, identity
from predprey.compiler.scalars import Array, Scalar, equal, exp, negation, sqrt
from predprey.models.parts.belief import Belief


def correlation(partial: Array, size: int) -> Array:
    """The matrix with these correlations of each pair of species, given those before the pair.

    Any values between -1 and 1 make a valid one (Lewandowski, Kurowicka and Joe, 2009).
    """
    lower, left = identity(size), np.ones(size, object)
    for value, first, second in zip(partial, *np.triu_indices(size, 1), strict=True):
        lower[second, first] = value * left[second]
        left[second] = lower[second, second] = left[second] * sqrt(1 - value * value)
    matrix = lower @ lower.T
    np.fill_diagonal(matrix, 1.0)
    return matrix  # type: ignore[no-any-return]


class Errors(NamedTuple):
    """Their covariance at one time, and the rate at which they fade; None if independent."""

    covariance: Array
    rate: "Scalar | None"

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Errors":
        sigma = values.get("sigma", np.zeros(len(values["initial_state"])))
        shape = correlation(values["rho"], len(sigma)) if "rho" in values else np.eye(len(sigma))
        return cls(np.outer(sigma, sigma) * shape, values.get("ou_rate"))

    def fade(self, gap: Scalar) -> Any:
        """The share of the errors that is left after a gap."""
        return 0.0 if self.rate is None else exp(-self.rate * gap)

    def following(self, errors: Array, fade: Scalar, normals: Array) -> Array:
        """A draw of the next errors."""
        return errors * fade + cholesky(self.covariance) @ normals * sqrt(1 - fade * fade)  # type: ignore[no-any-return]


class FilteredErrors:
    """The errors' part in a belief. Independent ones need none, and only widen each count's law."""

    def __init__(self, errors: Errors, belief: Belief) -> None:
        self._errors, self._belief = errors, belief
        self._gap, self._fade = Variable(), Variable(1.0)
        if errors.rate is not None:
            belief.spread("errors", identity(len(errors.covariance)), errors.covariance)

    def own_variance(self, species: int) -> Any:
        """What the belief leaves out of a log count's variance."""
        return self._errors.covariance[species, species] if self._errors.rate is None else 0.0

    def advance(self, gap: Scalar) -> None:
        if self._errors.rate is None:
            return
        with when(negation(equal(gap, self._gap.get()))):  # counts are mostly evenly spaced
            self._gap.set(gap)
            self._fade.set(self._errors.fade(gap))
        fade, covariance = self._fade.get(), self._errors.covariance
        self._belief.set_mean("errors", self._belief.mean_of("errors") * fade)
        self._belief.spread(
            "errors", identity(len(covariance)) * fade, covariance * (1 - fade * fade)
        )
