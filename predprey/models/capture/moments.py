"""A Gaussian filter for many draws at once, where a grid for each would take too long.

Each step keeps the exact mean and covariance of the map's image of a Gaussian, and each sample is
integrated by quadrature. Only the Gaussian shape is an approximation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from predprey.arrays import Floats
from predprey.models.capture.design import Design
from predprey.models.capture.dynamics import AVAILABILITY, INITIAL, SIGMA, advance, jacobians
from predprey.models.capture.guide import Guide
from predprey.models.capture.recaptures import log_probabilities

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2


@dataclass(frozen=True)
class Row:
    """For each draw: the sizes expected before one row's samples, and what is known after them."""

    expected: Floats
    expected_variance: Floats
    mean: Floats
    covariance: Floats
    log_likelihood: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        variances, axes = np.linalg.eigh(self.covariance)
        shocks = np.sqrt(variances.clip(0)) * rng.standard_normal(self.mean.shape)
        return (self.mean + np.einsum("nij,nj->ni", axes, shocks)).clip(0)


def filtered_rows(design: Design, guide: Guide, thetas: Floats) -> Iterator[Row]:
    """The filter's state at each row of the table."""
    mean, covariance = thetas[:, INITIAL].copy(), np.zeros((len(thetas), 2, 2))
    rows = set(design.rows)
    for step in range(len(design)):
        if step:
            mean, covariance = _predicted(thetas, mean, covariance)
        expected, variance, total = np.empty_like(mean), np.empty_like(mean), np.zeros(len(mean))
        for s in range(2):
            expected[:, s], variance[:, s] = mean[:, s], covariance[:, s, s]
            if design.marked[step, s] == 0:
                continue
            prior = np.maximum(variance[:, s], (1e-9 * mean[:, s]) ** 2)
            term, shift, posterior = _updated(
                mean[:, s],
                prior,
                design.sample(step)[:, s],
                guide.site(step, s),
                thetas[:, AVAILABILITY][:, s],
            )
            gain = covariance[:, :, s] / prior[:, None]
            mean, total = mean + gain * shift[:, None], total + term
            covariance = covariance + np.einsum("ni,nj,n->nij", gain, gain, posterior - prior)
        if step in rows:
            yield Row(expected, variance, mean, covariance, total)


def _predicted(thetas: Floats, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    tangent, cross = jacobians(thetas, mean), covariance[:, 0, 1]
    bend = np.column_stack([-thetas[:, 3], thetas[:, 0]])  # the factors on prey × predator
    product_variance = covariance[:, 0, 0] * covariance[:, 1, 1] + cross**2
    return (
        np.column_stack(advance(thetas, *mean.T)) + bend * cross[:, None],
        tangent @ covariance @ tangent.mT
        + np.einsum("ni,nj,n->nij", bend, bend, product_variance)
        + np.eye(2) * thetas[:, SIGMA, None] ** 2,
    )


def _updated(
    mean: Floats, variance: Floats, sample: Floats, site: Floats, p: Floats
) -> tuple[Floats, Floats, Floats]:
    """One sample's log-likelihood, and the shift and variance after it. The guide places nodes."""
    point, precision, pull = site[0] * p, site[1] / p**2, site[2] / p
    width = (1 / variance + precision) ** -0.5
    offsets = width**2 * (pull - precision * (mean - point)) + width * _NODES[:, None]
    logs = _LOG_WEIGHTS[:, None] - offsets**2 / variance / 2 + np.log(width**2 / variance) / 2
    exact = logs + log_probabilities(mean + offsets, sample[0], sample[1], sample[2], p)[0]
    total = special.logsumexp(exact, axis=0)
    weights = special.softmax(np.where(np.isfinite(total), exact, _LOG_WEIGHTS[:, None]), axis=0)
    shift = (weights * offsets).sum(axis=0)
    return total, shift, (weights * (offsets - shift) ** 2).sum(axis=0)


def quantile_residuals(row: Row, sample: Floats, p: Floats, rng: np.random.Generator) -> Floats:
    """Randomised normal scores of the recaptures, scaled for doubt about the marked share."""
    caught, hits, marked = sample
    available, sizes = np.maximum(marked, 1) * p, row.expected.clip(1e-9)
    share = (available / sizes).clip(1e-12, 1 - 0.5 / (caught + 1))
    below, up_to = (
        np.where(k < 0, 0, special.bdtr(k.clip(0), caught.astype(int), share))
        for k in (hits - 1, hits)
    )
    scores = special.ndtri(
        (below + rng.random(share.shape) * (up_to - below)).clip(1e-15, 1 - 1e-15)
    )
    doubt = row.expected_variance / sizes**2 + (1 - p) / available
    return np.where(marked > 0, scores / np.sqrt(1 + caught * share / (1 - share) * doubt), np.nan)
