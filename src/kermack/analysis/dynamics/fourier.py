"""The amplitude spectrum of an evenly spaced series, and its peaks between the bins."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.base.arrays import Floats

FEWEST_CYCLES = 1.5  # a slower swing cannot be told from a trend
_MOST_PEAKS = 10
_WEAKEST = 0.005  # as a share of the strongest peak
_CURVE = 16_384  # a short series is padded up to this many points, for a smooth curve


class Wave(NamedTuple):
    """A sinusoid in a series. It swings ``amplitude`` either side of the mean."""

    frequency: float
    period: float
    amplitude: float


class Fourier:
    """A series with its mean removed, under a Hann window (Harris 1978, Proc. IEEE 66, 51).

    Amplitudes are divided by the window's gain, so a steady sinusoid shows its own. A NaN has no weight.
    """

    def __init__(self, values: Floats, step: float) -> None:
        known = ~np.isnan(values)
        self.step, self.size = step, len(values)
        weights = np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size) ** 2 * known
        weights /= weights.sum()
        self.mean = float(weights[known] @ values[known])
        self._tapered = weights * np.where(known, values - self.mean, 0)

    def curve(self) -> tuple[Floats, Floats]:
        """Frequencies above zero, and the amplitude at each."""
        size = self.size * int(np.clip(_CURVE // self.size, 2, 8))
        frequency, amplitude = np.fft.rfftfreq(size, self.step), 2 * np.abs(np.fft.rfft(self._tapered, size))
        # Within two bins of the highest frequency, a wave overlaps its own mirror image and counts twice.
        gap = (0.5 - frequency * self.step) * self.size
        amplitude /= 1 + np.cos(np.pi * np.minimum(gap, 2) / 4) ** 2
        return np.asarray(frequency[1:], float), amplitude[1:]

    def peaks(self, floor: float) -> list[Wave]:
        """The local maxima above ``floor``, strongest first.

        They are sought among the plain bins, where the window's side lobes fall away without a ripple.
        """
        bins = 2 * np.abs(np.fft.rfft(self._tapered))
        rises = np.diff(bins, prepend=np.inf) > 0
        tops = np.flatnonzero(rises & (np.diff(bins, append=-np.inf) <= 0) & (bins > floor))
        tops = tops[tops >= FEWEST_CYCLES]
        tops = tops[np.argsort(-bins[tops], kind="stable")[: _MOST_PEAKS + 2]]
        strongest = bins[tops].max(initial=0)
        waves = [self._refined(top) for top in tops.tolist() if bins[top] >= _WEAKEST * strongest]
        return sorted(waves, key=lambda wave: -wave.amplitude)[:_MOST_PEAKS]

    def trend(self) -> float:
        """The largest amplitude among swings too slow to count as cycles."""
        return max(self._amplitude(cycles) for cycles in (1.0, FEWEST_CYCLES))

    def _amplitude(self, cycles: float) -> float:
        angles = (2 * np.pi * cycles / self.size) * np.arange(self.size)
        return 2 * float(np.hypot(self._tapered @ np.cos(angles), self._tapered @ np.sin(angles)))

    def _refined(self, top: int) -> Wave:
        from scipy.optimize import minimize_scalar

        if top > self.size / 2 - 1:  # the series alternates
            cycles, amplitude = self.size / 2, self._amplitude(self.size / 2) / 2
        else:
            best = minimize_scalar(
                lambda shift: -self._amplitude(top + shift), bounds=(-1, 1), options={"xatol": 1e-6}
            )
            cycles, amplitude = top + float(best.x), -float(best.fun)
        period = self.size * self.step / cycles
        return Wave(1 / period, period, amplitude)
