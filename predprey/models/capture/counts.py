"""Counts of a species that was not marked. `scatter` is the law's own parameter, if it has one."""

from typing import Any

import numpy as np
from scipy import special, stats

from predprey.arrays import Floats
from predprey.compiler.scalars import Scalar, log
from predprey.models.parts import laws
from predprey.models.parts.form import LOG_NORMAL, POISSON

_LARGEST = 1e15  # of a mean that NumPy can draw whole counts from


def count_term(law: str, count: Scalar, mean: Scalar, scatter: Scalar) -> Any:
    """Traced: the log-probability of a count, or the density of its log."""
    if law == LOG_NORMAL:
        return laws.log_normal(log(count), log(mean), scatter * scatter).term
    own = laws.poisson(count) if law == POISSON else laws.negative_binomial(count, scatter)
    return own.varying(log(mean)) + own.constant


def _distribution(law: str, mean: Floats, scatter: Any) -> Any:
    mean = np.clip(mean, 1e-9, _LARGEST)
    if law == LOG_NORMAL:
        return stats.lognorm(scatter, scale=mean)
    return (
        stats.poisson(mean) if law == POISSON else stats.nbinom(scatter, 1 / (1 + mean / scatter))
    )


def log_probabilities(law: str, count: Any, mean: Floats, scatter: Any) -> Floats:
    """`count_term` for arrays."""
    own = _distribution(law, mean, scatter)
    terms = own.logpdf(count) + np.log(count) if law == LOG_NORMAL else own.logpmf(count)
    return np.where(mean > 0, terms, -np.inf)


def draw(law: str, mean: Floats, scatter: Any, rng: np.random.Generator) -> Floats:
    return np.reshape(_distribution(law, mean, scatter).rvs(random_state=rng), mean.shape) * 1.0


def residuals(
    law: str, count: float, mean: Floats, doubt: Floats, scatter: Floats, rng: np.random.Generator
) -> Floats:
    """Randomised normal scores. `doubt` is the variance of the mean over its square."""
    own = _distribution(law, mean, scatter)
    below, up_to = own.cdf(count - (law != LOG_NORMAL)), own.cdf(count)
    scores = special.ndtri((below + rng.random(len(mean)) * (up_to - below)).clip(1e-15, 1 - 1e-15))
    return np.asarray(scores / np.sqrt(1 + doubt * mean**2 / own.var()))
