"""Which parts a model has, and the layouts of the numbers that they take."""

from dataclasses import dataclass
from functools import cached_property

from predprey.compiler.layout import Layout
from predprey.dynamics.system import System

OBSERVATIONS = LOG_NORMAL, POISSON, NEGATIVE_BINOMIAL = "log-normal", "poisson", "negative-binomial"
# The status of one species in one row.
MISSING, COUNTED, BELOW_LIMIT = 0.0, 1.0, 2.0
# For each unit: its number of rows, the solver's tolerance, the most steps that it may try, and
# the process noise of a `relaxed` form.
UNIT = Layout(rows=(), tolerance=(), budget=(), slack=())


@dataclass(frozen=True)
class Form:
    """All that shapes the compiled code. Data and the number of units do not.

    Attributes:
        errors: "ou" or "iid", on the log counts; or "none" under a count law.
        cosine: Whether kappa is the paper's cosine. Any other kappa is given with the data.
        relaxed: Whether a model without process noise is lent some, to smooth its likelihood.
        observation: One of `OBSERVATIONS`.
        absences: Whether a species may be absent, and so exactly zero.
    """

    system: System
    process_noise: bool = False
    errors: str = "iid"
    cosine: bool = False
    relaxed: bool = False
    observation: str = LOG_NORMAL
    absences: bool = False

    @property
    def size(self) -> int:
        """The number of species."""
        return len(self.system.states)

    @cached_property
    def parameters(self) -> Layout:
        """One unit's row of parameters."""
        each, pairs = (self.size,), (self.size * (self.size - 1) // 2,)
        return Layout(
            rates=(len(self.system.parameters),),
            initial_state=each,
            **({} if self.errors == "none" else {"sigma": each}),
            **({"ou_rate": (), "rho": pairs} if self.errors == "ou" else {}),
            **(
                dict.fromkeys(("kappa_amplitude", "kappa_period", "kappa_phase"), ())
                if self.cosine
                else {}
            ),
            **({"process_sigma": each} if self.process_noise else {}),
            **({"dispersion": each} if self.observation == NEGATIVE_BINOMIAL else {}),
        )

    @cached_property
    def row(self) -> Layout:
        """One row of the data. `clock` is the generation, or the integral of a known kappa."""
        each = (self.size,)
        present = {"present": each} if self.absences else {}
        return Layout(time=(), clock=(), status=each, log_effort=each, **present)

    @property
    def uncertain(self) -> tuple[str, ...]:
        """What the filter tracks as a Gaussian."""
        return ("populations",) * (self.process_noise or self.relaxed) + ("errors",) * (
            self.errors == "ou"
        )
