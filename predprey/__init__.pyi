# The public names. lazy_loader reads this file too, so it is the only list of them.
from .data import CaptureTable as CaptureTable
from .data import GenerationTable as GenerationTable
from .data import Series as Series
from .data import load_dataset as load_dataset
from .data import read_captures as read_captures
from .data import read_generations as read_generations
from .data import read_series as read_series
from .dynamics.stability import equilibria as equilibria
from .dynamics.stability import isocline as isocline
from .dynamics.system import System as System
from .errors import InputError as InputError
from .errors import NumericalError as NumericalError
from .errors import PredPreyError as PredPreyError
from .errors import PredPreyWarning as PredPreyWarning
from .forecasting.ensemble import ensemble_forecast as ensemble_forecast
from .inference.fit import Fit as Fit
from .inference.fit import fit as fit
from .inference.fit import load as load
from .inference.forecast import Forecast as Forecast
from .inference.initial_values import initvals as initvals
from .models.blocks import OULogNormal as OULogNormal
from .models.blocks import solve as solve
from .models.branching.model import BranchingModel as BranchingModel
from .models.branching.simulation import simulate_generations as simulate_generations
from .models.capture.filtering import filter_captures as filter_captures
from .models.capture.model import CaptureRecaptureModel as CaptureRecaptureModel
from .models.capture.simulation import simulate_captures as simulate_captures
from .models.ode.model import OdeModel as OdeModel
from .models.ode.simulation import simulate_series as simulate_series
from .report.page import write_report as write_report
from .report.plots import plot as plot
from .validation.backtest import backtest as backtest
from .validation.checks import validate as validate
from .validation.compare import compare as compare
from .validation.studies import study as study

__version__: str
