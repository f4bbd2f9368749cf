"""The Kalman filter's state: a joint Gaussian over whatever is uncertain between counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from predprey.compiler.control import Variables
from predprey.compiler.matrices import identity
from predprey.compiler.scalars import Array, Scalar, array


class Belief:
    """Each of the `parts` has an entry for each species, and a log count reads their sum.

    If it `remembers`, it also keeps the product of the matrices by which it has moved.
    """

    def __init__(self, parts: Sequence[str], species: int, remembers: bool = False) -> None:
        self.places = {part: slice(i * species, (i + 1) * species) for i, part in enumerate(parts)}
        self.size = len(parts) * species
        self._reads = np.tile(np.eye(species), len(parts))
        self.mean = Variables(np.zeros(self.size))
        self.covariance = Variables(np.zeros((self.size, self.size)), symmetric=True)
        self.transition = Variables(identity(self.size)) if remembers else None

    def mean_of(self, part: str) -> Array:
        return self.mean.get()[self.places[part]]

    def set_mean(self, part: str, values: Array) -> None:
        mean = self.mean.get()
        mean[self.places[part]] = values
        self.mean.set(mean)

    def spread(self, part: str, matrix: Array, noise: Any) -> None:
        """One part's deviations are multiplied by a matrix, and then take on noise."""
        place, whole = self.places[part], identity(self.size)
        whole[place, place] = matrix
        covariance = whole @ self.covariance.get() @ whole.T
        covariance[place, place] += noise
        self.covariance.set(covariance)
        if self.transition:
            self.transition.set(whole @ self.transition.get())

    def predict(self, species: int) -> tuple[Any, Any, Array]:
        """The mean and variance of what a count reads, and its covariance with the state."""
        if not self.size:
            return 0.0, 0.0, array([])
        reads = self._reads[species]
        across = self.covariance.get() @ reads
        return self.mean.get() @ reads, across @ reads, across

    def condition(self, across: Array, score: Scalar, curvature: Scalar) -> None:
        """Take in a count, given the first two derivatives of its log-probability by the mean."""
        self.mean.set(self.mean.get() + across * score)
        self.covariance.set(self.covariance.get() - np.outer(across * curvature, across))
