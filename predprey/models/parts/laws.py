"""The law of one count, given a Gaussian for the log of its expected size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from predprey.compiler.control import Variable, loop, when
from predprey.compiler.derivatives import jacobian
from predprey.compiler.scalars import (
    Scalar,
    Value,
    all_of,
    array,
    detach,
    exp,
    log,
    log1p,
    maximum,
    minimum,
    sqrt,
)
from predprey.compiler.special import LOG_ROOT_TAU, censor, log_gamma

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LEAST_VARIANCE = 1e-10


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


class CountLaw(NamedTuple):
    """A count's log-probability: a part that depends on the log of its mean, and the rest."""

    seen: Scalar
    varying: Callable[[Any], Any]
    constant: Scalar

    def slopes(self, log_mean: Scalar) -> tuple[Any, Any]:
        """The slope of `varying`, and its downward curvature."""
        first, second = jacobian(
            lambda x: jacobian(lambda y: [self.varying(y[0])], x)[1][0], [log_mean]
        )
        return first[0], -second[0, 0]


def poisson(count: Scalar) -> CountLaw:
    return CountLaw(count, lambda x: count * x - exp(x), -log_gamma(count + 1))


def negative_binomial(count: Scalar, dispersion: Scalar) -> CountLaw:
    """With the variance mean + mean²/dispersion."""
    ways = log_gamma(count + dispersion) - log_gamma(dispersion) - log_gamma(count + 1)
    return CountLaw(
        count,
        lambda x: count * x - (count + dispersion) * log1p(exp(x) / dispersion),
        ways - count * log(dispersion),
    )


def counted(law: CountLaw, mean: Scalar, variance: Scalar) -> Update:
    """The count's probability, averaged over the Gaussian by adaptive Gauss-Hermite quadrature.

    The update then matches the true mean and variance given the count, so the filter is an
    assumed-density one. A variance that is a plain 0 needs no average.
    """
    if not isinstance(variance, Value) and variance == 0:
        return Update(law.varying(mean) + law.constant, *law.slopes(mean))
    variance = variance + _LEAST_VARIANCE
    mode = _mode(law, mean, variance)
    offset, width = mode - mean, 1 / sqrt(1 / variance + law.slopes(mode)[1])
    top, steps = law.varying(mode), _NODES.astype(object) * width
    rises = array([law.varying(mode + step) - top for step in steps])
    masses = _WEIGHTS * exp(rises - steps * (steps / 2 + offset) / variance + _NODES**2 / 2)
    total = masses.sum()
    shift = (masses @ steps) / total
    narrowed = (masses @ steps**2) / total - shift * shift
    term = (
        top + law.constant - offset * offset / (2 * variance) + log(total * width / sqrt(variance))
    )
    return Update(term, (offset + shift) / variance, (1 - narrowed / variance) / variance)


def _mode(law: CountLaw, mean: Scalar, variance: Scalar) -> Any:
    """The likeliest log mean, given the count. A last step of Newton's gives its derivatives."""

    def newton(x: Scalar) -> Any:
        slope, curvature = law.slopes(x)
        return (slope * variance - (x - mean)) / detach(1 + curvature * variance)

    say = (law.seen + 0.5) * variance
    now = Variable(detach((mean + say * log(law.seen + 0.5)) / (1 + say)))
    step, left = Variable(1.0), Variable(100)
    with loop(lambda: all_of(abs(step.get()) > 1e-5, left.get() > 0)):
        step.set(detach(newton(now.get())))
        now.add(minimum(maximum(step.get(), -1.0), 1.0))
        left.add(-1)
    return now.get() + newton(now.get())
