"""The observed period ϖ of a series, and a periodic curve through it that assumes no model."""

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.optimize import minimize_scalar

from predprey.arrays import Floats
from predprey.errors import InputError

_FEWEST_PER_CYCLE = 3.0
_MOST_CELLS = 2**17


def candidate_periods(time: Floats, logs: Floats, count: int) -> Floats:
    """The highest peaks of both species' summed periodogram, from three spacings to the span."""
    if not np.all(np.ptp(logs, axis=0) > 0):
        raise InputError("A species' counts never change, so there is no cycle to fit.")
    elapsed, spacing = time - time[0], float(np.median(np.diff(time)))
    line = np.column_stack([np.ones_like(time), elapsed / elapsed[-1]])
    wiggle = (logs - line @ np.linalg.lstsq(line, logs)[0]) / logs.std(axis=0)
    # Uneven times are rounded to a fine grid, so that one FFT serves any series.
    cell = max(spacing / 4, elapsed[-1] / _MOST_CELLS)
    index = np.rint(elapsed / cell).astype(int)
    size = next_fast_len(8 * (int(index[-1]) + 1), real=True)
    power = np.sum(np.abs(rfft([np.bincount(index, side) for side in wiggle.T], size)) ** 2, axis=0)
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    periods = size * cell / peaks[np.argsort(-power[peaks])]
    periods = periods[(periods >= _FEWEST_PER_CYCLE * spacing) & (periods <= elapsed[-1])]
    if not periods.size:
        raise InputError("The series shows no complete cycle. Give the period, or more counts.")
    return periods[:count]


def estimate_period(time: Floats, logs: Floats) -> float:
    """The period near the periodogram's highest peak at which a periodic curve fits best."""
    peak = float(candidate_periods(time, logs, 1)[0])
    scaled, harmonics = logs / logs.std(axis=0), _harmonics(time, peak)

    def misfit(frequency: float) -> float:
        return float(np.sum((scaled - _fourier_fit(time, scaled, frequency, harmonics)) ** 2))

    reach = 0.25 / (time[-1] - time[0])
    bounds, options = (1 / peak - reach, 1 / peak + reach), {"xatol": 1e-3 * reach}
    return 1 / float(minimize_scalar(misfit, bounds=bounds, options=options).x)


def periodic_curve(time: Floats, logs: Floats, period: float) -> tuple[Floats, float]:
    """A short Fourier series through the log counts, and the variance of the counts around it."""
    harmonics = _harmonics(time, period)
    curve = _fourier_fit(time, logs, 1 / period, harmonics)
    return curve, float(np.sum((logs - curve) ** 2) / (2 * (len(time) - 2 * harmonics - 1)))


def _harmonics(time: Floats, period: float) -> int:
    """Up to three, short of the Nyquist frequency and with six counts for each."""
    resolved = period / np.median(np.diff(time)) / 2.2
    return max(1, min(3, int(resolved), len(time) // 6))


def _fourier_fit(time: Floats, values: Floats, frequency: float, harmonics: int) -> Floats:
    angles = np.outer(time - time[0], 2 * np.pi * frequency * np.arange(1, harmonics + 1))
    design = np.column_stack([np.ones_like(time), np.cos(angles), np.sin(angles)])
    return design @ np.linalg.lstsq(design, values, rcond=1e-8)[0]
