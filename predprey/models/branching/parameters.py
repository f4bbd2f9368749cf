"""The branching process's parameters and their default priors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from predprey.errors import InputError
from predprey.models.branching.laws import Form
from predprey.models.priors.specs import UNIT, Parameter, log_normal

# What each law counts, its mean's symbol in the paper, and that mean's prior. The means are numbers
# for one individual, with no units, so the priors need not look at the data.
_LAWS = {
    "predator_offspring": ("offspring of one predator", "μ", log_normal(1.0, 1.0)),
    "prey_offspring": ("offspring of one prey", "m", log_normal(2.0, 1.5)),
    "consumption": ("prey eaten by one predator", "α", log_normal(2.0, 1.5)),
}
MEANS = {f"{law}_mean": f"mean {what} ({symbol})" for law, (what, symbol, _) in _LAWS.items()}


def law_parameters(form: Form) -> Iterator[Parameter]:
    """One law's parameters, in the kernel's order."""
    (what, _, prior), (first, *others) = _LAWS[form.name], form.parameters
    if form.free:
        meaning, default = f"probability of each number of {what}", {"dist": "Dirichlet", "a": 1}
        yield Parameter(first, default, meaning, UNIT, {f"{form.name}_count": range(form.size)})
    else:
        yield Parameter(first, prior, MEANS[first])
    for name in others:
        meaning = f"r in the variance, mean + mean²/r, of the {what}"
        yield Parameter(name, log_normal(3.0, 1.5), meaning)


def check_priors(forms: Sequence[Form], priors: Mapping[str, Any]) -> None:
    """Probabilities, and nothing else, must be Dirichlet or add up to 1."""
    for form in forms:
        for name in form.parameters:
            prior = priors[name]
            if not isinstance(prior, Mapping):
                fits = not form.free or abs(np.sum(prior) - 1) < 1e-9
            else:
                fits = form.free == (prior["dist"] == "Dirichlet")
            if not fits and form.free:
                raise InputError(
                    f"{name} needs a Dirichlet prior, or {form.size} fixed probabilities that "
                    "add up to 1."
                )
            if not fits:
                raise InputError(f"{name} is one number, so its prior cannot be Dirichlet.")
