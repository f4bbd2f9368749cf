"""nutpie's No-U-Turn sampler, started in the best mode and in coordinates that suit it."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from predprey.arrays import Floats
from predprey.errors import NumericalError
from predprey.inference.samplers.interface import RawDraws, Result
from predprey.inference.samplers.native.chains import Run, start_of_chain
from predprey.inference.samplers.native.mixture import Mixture
from predprey.inference.samplers.native.overlaid_modes import Warp
from predprey.inference.samplers.native.search import ModeSearch
from predprey.inference.samplers.native.transitions import STATISTICS

_TUNE = 500
_TARGET_ACCEPT = (0.85, 0.95, 0.99)  # each is tried where the one before it diverged
_AT_AN_EDGE = 0.05  # of transitions diverging: the posterior may reach past the coordinates
_MOST_GRADIENTS = 1_000_000  # in one run that is an extension
_STATISTICS = [name for name in STATISTICS.shapes if name != "part"]


class NutpieSampler(ModeSearch):
    """Each extension is a new run of twice the length."""

    def run(
        self, chains: int, draws: int, extensions: int, judge: Callable[[RawDraws], Result]
    ) -> Result:
        mixture, care = self._best_alone(self._search()), 0
        for left in range(extensions, -1, -1):
            self._say(f"Sampling {chains} chains of {draws} draws with nutpie, in one mode.")
            with self._timed():
                run = self._sample(self._warp(mixture), chains, draws, _TARGET_ACCEPT[care])
            sample = judge(replace(self._drawn(run), is_one_mode=True))
            if not (left and sample.convergence.mendable) or 2 * run.gradients > _MOST_GRADIENTS:
                break
            if run.diverging > _AT_AN_EDGE and care and self.transform:
                mixture = self._best_alone(self._approximate(None))
            if sample.convergence.diverges:
                care = min(care + 1, len(_TARGET_ACCEPT) - 1)
            draws *= 2
            self._say("Not converged yet; extending.")
        return sample

    def _best_alone(self, mixture: Mixture) -> Mixture:
        best, dropped = mixture.heaviest(1, 0.0)
        self.left_out += dropped
        return best

    def _sample(self, warp: Warp, chains: int, draws: int, target_accept: float) -> Run:
        (density,), raised = warp.parts, list[BaseException]()

        def log_density() -> Callable[[Floats], tuple[float, Floats]]:
            call = density.caller(warp.size, warp.record_size)

            def at(z: Floats) -> tuple[float, Floats]:
                try:
                    value, gradient, _ = call(z)
                except BaseException as error:  # nutpie would keep only its text
                    raised.append(error)
                    raise
                return (value if math.isfinite(value) else math.nan), gradient.copy()

            return at

        model = from_pyfunc(
            warp.size,
            log_density,
            lambda *_: lambda z: {"z": z.copy()},
            [np.dtype("float64")],
            [(warp.size,)],
            ["z"],
            make_initial_point_fn=lambda seed: start_of_chain(warp, np.random.default_rng(seed))[0],
        )
        try:
            trace = nutpie.sample(
                model,
                draws=draws,
                tune=_TUNE,
                chains=chains,
                cores=1,  # each gradient passes through Python, so threads would only queue
                seed=int(self.rng.integers(2**31)),
                target_accept=target_accept,
                save_warmup=False,
                progress_bar=self.progress and sys.stderr.isatty(),
            )
        except RuntimeError as error:
            if raised:
                raise raised[0] from None
            raise NumericalError(f"nutpie failed: {error}. Try --sampler native.") from error
        z = np.asarray(trace["posterior"]["z"])
        if z.shape[:2] != (chains, draws) or np.isnan(z).any():  # nutpie ends early on Ctrl-C
            raise KeyboardInterrupt
        statistics = {name: np.asarray(trace["sample_stats"][name]) for name in _STATISTICS}
        written = density.each(z.reshape(-1, warp.size), warp.record_size - 1)
        records = np.pad(written, ((0, 0), (1, 0)))[:, None]  # with one mode, its term is not used
        gradients = int(statistics["n_steps"].mean() * chains * (draws + _TUNE))
        return Run(warp, z, records, statistics, gradients)
