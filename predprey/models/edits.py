"""Tell a PyMC model that was only added to from one whose own variables were changed."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorType

from predprey.cache import digest
from predprey.errors import InputError

_COPIES = ("Identity", "ViewOp")


def require_unedited(fresh: pm.Model, used: Any) -> None:
    """Raise unless every variable of `fresh` stands in `used` with the same definition.

    Forecasts, prior draws and the saved fit come from the model's table and priors. A posterior
    from other ones would not belong with them.
    """
    if not isinstance(used, pm.Model):
        raise InputError(f"pymc_model was set to a {type(used).__name__}. It takes a pm.Model.")
    data = {variable.name for variable in fresh.data_vars}
    for name in fresh.named_vars:
        if name in used.named_vars and _definition(used, name) == _definition(fresh, name):
            continue
        if name in data:
            raise InputError(f"{name} was changed in pymc_model. For other data, make a new model.")
        raise InputError(
            f"{name} was changed in pymc_model, as by pm.do or pm.observe, but fit takes only "
            f"additions to it. To fix a parameter or replace its prior, make a new model with "
            f"priors={{{name!r}: ...}}. To sample the changed graph as it is, use pm.sample."
        )


def _definition(graph: pm.Model, name: str) -> str:
    """A hash of a variable's role, and of its graph as far back as other named variables."""
    variable, known = graph[name], dict[Variable, str]()

    def is_other(node: Variable) -> bool:
        return node is not variable and graph.named_vars.get(node.name) is node

    def described(node: Variable) -> str:
        # Each copy of a model wraps its deterministics anew.
        while node.owner and str(node.owner.op) in _COPIES and not is_other(node):
            node = node.owner.inputs[0]
        if node not in known:
            known[node] = digest(parts(node))
        return known[node]

    def parts(node: Variable) -> object:
        if is_other(node):
            return node.name
        if node.owner is not None:
            operation = node.owner.op
            inputs = [described(given) for given in node.owner.inputs]
            return type(operation).__name__, str(operation).partition("{")[0], node.index, inputs
        if not isinstance(node.type, TensorType):  # a generator of random numbers, say
            return None
        value = np.asarray(node.data if isinstance(node, Constant) else node.get_value())
        return value.shape, value.tobytes()

    observed = variable in graph.observed_RVs and described(graph.rvs_to_values[variable])
    return digest(variable in graph.free_RVs, observed, described(variable))
