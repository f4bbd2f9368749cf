"""Bayesian inference and forecasts for predator-prey populations.

Each name is imported when it is first used, so that reading a table never waits for PyMC.
"""

import logging
import sys
import warnings

import lazy_loader

from predprey.cache import shelter_libraries

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Notices(logging.Handler):
    """Shows what was assumed on standard error, unless the application has set up logging."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers:
            print(record.getMessage(), file=sys.stderr)


logging.getLogger("predprey").addHandler(_Notices())
logging.getLogger("predprey").setLevel(logging.INFO)
shelter_libraries()
# These come at a library's first import, and are nothing that a user of predprey could act on.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
logging.getLogger("matplotlib.font_manager").addFilter(lambda x: "font cache" not in x.getMessage())
# PyTensor misses its C++ compiler, which predprey does not use.
logging.getLogger("pytensor.configdefaults").addFilter(lambda x: "g++ not" not in x.getMessage())
