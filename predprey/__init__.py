"""Bayesian inference and forecasts for predator-prey populations.

Each name is imported when it is first used, so that reading a table never waits for PyMC.
"""

import logging
import sys

import lazy_loader

from predprey.cache import shelter_libraries

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Notices(logging.Handler):
    """Shows what was assumed on standard error, unless the application has set up logging."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers:
            print(record.getMessage(), file=sys.stderr)


logging.getLogger("predprey").addHandler(_Notices())
logging.getLogger("predprey").setLevel(logging.INFO)
shelter_libraries()
