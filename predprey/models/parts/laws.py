"""The law of one count, given a Gaussian for the log of its expected size."""

from collections.abc import Callable
from typing import Any, NamedTuple

from predprey.compiler.control import Variable, when
from predprey.compiler.scalars import Scalar, log, sqrt
from predprey.compiler.special import LOG_ROOT_TAU, censor


class Update(NamedTuple):
    """A count's log-probability, and that one's slope and downward curvature by the mean."""

    term: Any
    score: Any
    curvature: Any


def log_normal(log_count: Scalar, mean: Scalar, variance: Scalar) -> Update:
    """The density of the log count."""
    score = (log_count - mean) / variance
    term = -0.5 * ((log_count - mean) * score + log(variance)) - LOG_ROOT_TAU
    return Update(term, score, 1 / variance)


def censored_log_normal(
    log_count: Scalar,
    mean: Scalar,
    variance: Scalar,
    is_limit: Scalar,
    latent: Callable[[], Scalar],
) -> Update:
    """Likewise, unless the count is known only to lie below this limit. A latent then places it."""
    term, score = map(Variable, log_normal(log_count, mean, variance)[:2])
    with when(is_limit):
        sd = sqrt(variance)
        value, log_probability = censor((log_count - mean) / sd, latent())
        term.set(log_probability)
        score.set(value / sd)
    return Update(term.get(), score.get(), 1 / variance)
