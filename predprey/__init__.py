"""Bayesian inference and forecasts for predator-prey populations.

Each name is imported when it is first used, so that reading a table never waits for PyMC.
"""

import importlib
import logging
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from predprey.data import (
        CaptureTable,
        GenerationTable,
        Series,
        load_dataset,
        read_captures,
        read_generations,
        read_series,
    )
    from predprey.dynamics import System
    from predprey.dynamics.stability import equilibria, isocline
    from predprey.errors import InputError, NumericalError, PredPreyError, PredPreyWarning
    from predprey.inference.fit import Fit, fit, load
    from predprey.inference.forecast import Forecast
    from predprey.models.ode.model import OdeModel
    from predprey.models.ode.simulation import simulate_series

_HOMES = {
    "data": "CaptureTable GenerationTable Series load_dataset read_captures read_generations read_series",
    "dynamics": "System",
    "dynamics.stability": "equilibria isocline",
    "errors": "InputError NumericalError PredPreyError PredPreyWarning",
    "inference.compare": "compare",
    "inference.ensemble": "ensemble_forecast",
    "inference.fit": "Fit fit load",
    "inference.forecast": "Forecast",
    "models.branching.model": "BranchingModel",
    "models.branching.simulation": "simulate_generations",
    "models.capture.model": "CaptureRecaptureModel",
    "models.capture.simulation": "simulate_captures",
    "models.ode.model": "OdeModel",
    "models.ode.simulation": "simulate_series",
    "report.page": "write_report",
    "report.plots": "plot",
    "validation.backtest": "backtest",
    "validation.checks": "validate",
    "validation.studies": "study",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'predprey' has no attribute {name!r}")
    return getattr(importlib.import_module(f"predprey.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _Notices(logging.Handler):
    """Shows what was assumed on standard error, unless the application has set up logging."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers:
            print(record.getMessage(), file=sys.stderr)


logging.getLogger("predprey").addHandler(_Notices())
logging.getLogger("predprey").setLevel(logging.INFO)
