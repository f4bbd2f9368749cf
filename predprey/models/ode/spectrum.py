"""The periodogram of two series taken together."""

import math

import numpy as np

from predprey.arrays import Floats


def rotation_spectrum(time: Floats, pair: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Angular frequencies up to Nyquist's, and the power of prey + i·predator at each.

    Only rotation in which the prey leads counts. `pair` is (time, species), NaN where missing.
    The power has mean 1 for white noise.
    """
    spread = np.nanstd(pair, axis=0)
    scaled = np.nan_to_num((pair - np.nanmean(pair, axis=0)) / np.where(spread > 0, spread, 1))
    # Uneven times are moved to a fine grid, so that one FFT serves.
    step = max(spacing / 8, (time[-1] - time[0]) / 2**18)
    cells = np.round((time - time[0]) / step).astype(int)
    grid = np.zeros(2 ** math.ceil(math.log2(8 * (cells[-1] + 1))), complex)
    np.add.at(grid, cells, scaled[:, 0] + 1j * scaled[:, 1])
    frequency = math.tau * np.fft.fftfreq(len(grid), step)
    power = np.abs(np.fft.fft(grid)) ** 2 / np.isfinite(pair).sum()
    shown = (frequency >= 0.5 * math.pi / (time[-1] - time[0])) & (frequency <= math.pi / spacing)
    return frequency[shown], power[shown]


def peaks(time: Floats, pair: Floats, spacing: float, count: int) -> Floats:
    """The angular frequencies of the highest peaks, highest first."""
    frequency, power = rotation_spectrum(time, pair, spacing)
    padded = np.pad(power, 1)
    tops = np.flatnonzero((power >= padded[:-2]) & (power >= padded[2:]))
    return frequency[tops[np.argsort(-power[tops])[:count]]]
