"""One detection for each target: the strongest peak is fitted and subtracted, then the next.

Subtraction takes a target's range and Doppler sidelobes with it, so a weaker target among them is
still found. What may remain of each subtracted response is added to the threshold as a guard.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..arrays import ComplexArray, FloatArray, IntArray
from .cfar import Background
from .compression import RangeDoppler
from .echo_fit import Peak, doppler_response, echo_spectrum, fit_peak, outside_share
from .peaks import scan_rows, subtract_outer

# A peak's height from the grid is good to a few percent. The exact fit decides.
_CANDIDATE_SHARE = 0.94
# Parts of a response below this share of the noise amplitude are left in the map.
_NEGLIGIBLE = 0.2
_NEIGHBOUR_ROWS, _NEIGHBOUR_SAMPLES = 2.5, 3.0
_REFITS = 3


@dataclass(frozen=True, eq=False)
class _Response:
    """A peak's part of the map, as an outer product."""

    peak: Peak
    rows: IntArray
    weights: ComplexArray
    spectrum: ComplexArray
    profile: ComplexArray


class TargetSearch:
    """Takes the targets out of one map, which it changes."""

    def __init__(self, view: RangeDoppler, background: Background, guard_db: float) -> None:
        self._view, self._background = view, background
        rows, _, bins = view.spectra.shape
        self._misfit = 10 ** (guard_db / 20)
        self._noise = np.sqrt(background.level)
        self._limit = self._noise * np.float32(math.sqrt(background.threshold))
        self._needed = self._limit * np.float32(_CANDIDATE_SHARE)
        self._guard = np.zeros((rows, bins))
        self._scores, self._columns = np.zeros(rows), np.zeros(rows, np.int64)
        self._found: list[_Response] = []
        self._scan(np.arange(rows))

    @property
    def finished(self) -> bool:
        """Whether no candidate is left."""
        return not self._scores.any()

    def run(self, most_candidates: int) -> list[tuple[Peak, float]]:
        """Return each target with its power over the level."""
        for _ in range(most_candidates):
            if self.finished:
                break
            row = int(self._scores.argmax())
            self._scan(self._examine(row, int(self._columns[row])))
        peaks = [response.peak for response in self._found]
        return [(peak, abs(peak.value) ** 2 / self._level(peak)) for peak in peaks]

    def _scan(self, rows: IntArray) -> None:
        scan_rows(self._view.cells, self._needed, self._guard, rows, self._scores, self._columns)

    def _column(self, peak: Peak) -> int:
        return round(peak.phase / self._view.step) % len(self._noise)

    def _level(self, peak: Peak) -> float:
        return float(self._background.level[self._column(peak)])

    def _examine(self, row: int, column: int) -> IntArray:
        """Accept or dismiss a candidate, and return the rows to scan again."""
        rows, bins = self._guard.shape
        sample = column * bins // len(self._noise)
        peak = fit_peak(self._view, row, column, float(self._background.level[column]))
        if abs(peak.value) > self._limit[column] + self._guard[row, sample]:
            response = self._subtract(peak)
            if self._stands_out(peak, row, column):
                self._found.append(response)
                self._add_guard(self._refit_neighbours())
                return np.arange(rows)
            self._restore(response)
            self._guard[row, sample] = np.inf
            return np.arange(rows)
        self._guard[row, sample] = np.inf
        return np.array([row])

    def _subtract(self, peak: Peak) -> _Response:
        view = self._view
        weights = doppler_response(view, peak.doppler).astype(np.complex64)
        least = _NEGLIGIBLE * self._noise[self._column(peak)] / abs(peak.value)
        spectrum = echo_spectrum(view, peak).ravel()
        profile = scipy.fft.ifft(spectrum, len(self._noise), norm="forward")
        response = _Response(peak, np.flatnonzero(abs(weights) > least), weights, spectrum, profile)
        self._take(response, weights)
        return response

    def _restore(self, response: _Response) -> None:
        self._take(response, -response.weights)

    def _take(self, response: _Response, weights: ComplexArray) -> None:
        spectra = self._view.spectra.reshape(len(weights), -1)
        subtract_outer(spectra, response.rows, weights, response.spectrum)
        subtract_outer(self._view.cells, response.rows, weights, response.profile)

    def _refit_neighbours(self) -> _Response:
        """Fit the newest target and those that overlap it in turn, each without the others."""
        rows, newest = len(self._scores), self._found[-1].peak
        group = [
            index
            for index, other in enumerate(self._found)
            if abs(other.peak.delay - newest.delay) < _NEIGHBOUR_SAMPLES
            and rows_apart(other.peak.doppler, newest.doppler, rows) < _NEIGHBOUR_ROWS
        ]
        for index in group[-4:] * _REFITS if len(group) > 1 else ():
            old = self._found[index].peak
            self._restore(self._found[index])
            row = round(old.doppler) % rows
            peak = fit_peak(self._view, row, self._column(old), self._level(old))
            self._found[index] = self._subtract(peak)
        return self._found[-1]

    def _stands_out(self, peak: Peak, row: int, column: int) -> bool:
        """Test a subtracted peak against what is left along its own row and column.

        A steady tone raises one row, and an echo that flickers raises one column. The level, being
        a mean over many rows and columns, shows neither.
        """
        view, threshold = self._view, self._background.threshold
        rows, bins = self._guard.shape
        density = self._background.cells_per_sample
        half = min(max(view.length, math.ceil(64 / density)), bins // 2)
        stride = max(1, int(1 / (density * view.step)), int(half / (128 * view.step)))
        reach = int(half / view.step)
        beside = np.arange(column - reach, column + reach, stride) % len(self._noise)
        noise, ratio = self._noise[column], abs(peak.value) / self._noise[column]
        raised = _excess(np.abs(view.cells[row, beside]) / self._noise[beside], len(beside))
        if ratio < raised * math.sqrt(threshold):
            samples = beside * bins // len(self._noise)
            self._guard[row, samples] = np.maximum(
                self._guard[row, samples], (raised - 1) * self._limit[beside]
            )
            return False
        raised = _excess(np.abs(view.cells[:, column]) / noise, rows / 2)
        if ratio < raised * math.sqrt(threshold):
            samples = self._guard[:, column * bins // len(self._noise)]
            np.maximum(samples, (raised - 1) * self._limit[column], out=samples)
            return False
        return True

    def _add_guard(self, response: _Response) -> None:
        view, peak = self._view, response.peak
        bins = self._guard.shape[1]
        starts = -(-np.arange(bins) * len(self._noise) // bins)
        along = _widened(np.maximum.reduceat(np.abs(response.profile), starts))
        distance = np.abs((np.arange(bins) - peak.delay + bins / 2) % bins - bins / 2)
        # An error confined to one band of frequencies has sidelobes that fall as 1/distance.
        along += abs(peak.value) * 0.3 / (1 + distance)
        misfit = self._misfit + outside_share(view, peak.delay)
        self._guard += misfit * _widened(np.abs(response.weights))[:, None] * along


def rows_apart(first: float, second: float, rows: int) -> float:
    """Return the distance between two places on the circular Doppler axis."""
    return abs((first - second + rows / 2) % rows - rows / 2)


def _widened(values: FloatArray) -> FloatArray:
    padded = np.concatenate([values[-1:], values, values[:1]])
    return np.asarray(np.maximum(np.maximum(padded[:-2], padded[2:]), values), float)


def _excess(amplitudes: FloatArray, independent: float) -> float:
    """Return the RMS of noise amplitudes from their median, or one if chance explains it."""
    middle = len(amplitudes) // 2
    rms = float(np.partition(amplitudes, middle)[middle]) / math.sqrt(math.log(2))
    return rms if independent >= 8 and rms > 1 + 2.5 / math.sqrt(independent) else 1.0
