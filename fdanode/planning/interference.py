"""The interference that a design is made against: measured where known, else the worst case."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ..arrays import FloatArray
from ..model.scenario import Array, Interferer, Scenario
from ..model.steering import steering
from ..processing.values import HeardInterferer
from ..sensing.values import Band
from .protection import Protection

_MOST_ASSUMED = 64
_MOST_INR_DB = 50.0
_POINTS_A_CHANNEL = 32
# The share of a channel's gain that must be won or lost before a redesign is worth its cost.
_MATERIAL_SHARE = 0.15


def sensed_interferers(array: Array, bands: Iterable[Band], angle_deg: float) -> list[Interferer]:
    """Return the strongest sensed bands in the array's span as interferers from one bearing.

    The array is taken to hear each as far over its own noise as the sensor does.
    """
    first, last = array.span_hz
    found = []
    for band in bands:
        low, high = max(band.low_hz, first), min(band.high_hz, last)
        if high > low:
            inr_db = band.level_db + 10 * math.log10((high - low) / array.frequency_increment_hz)
            found.append(
                Interferer(
                    frequency_hz=(low + high) / 2,
                    bandwidth_hz=high - low,
                    angle_deg=angle_deg,
                    inr_db=min(max(inr_db, -100), _MOST_INR_DB),
                )
            )
    return sorted(found, key=lambda interferer: -interferer.inr_db)[:_MOST_ASSUMED]


def expected_interferers(
    scenario: Scenario, bands: Iterable[Band], heard: Sequence[HeardInterferer]
) -> tuple[Interferer, ...]:
    """Return the configured and the measured interferers, and the other sensed bands.

    One sensor hears no bearing, so a band that the array has not measured is put in the mainlobe.
    """
    slack_hz = scenario.array.frequency_increment_hz / scenario.waveform.samples
    measured = [
        Interferer(
            frequency_hz=source.frequency_hz,
            bandwidth_hz=source.bandwidth_hz,
            angle_deg=source.angle_deg,
            inr_db=_steady_inr_db(source, scenario),
        )
        for source in heard
    ]
    unlisted = [
        source
        for source in measured
        if not any(
            _inside(source, known, slack_hz) and abs(source.angle_deg - known.angle_deg) < 3
            for known in scenario.interferers
        )
    ]
    assumed = [
        source
        for source in sensed_interferers(scenario.array, bands, scenario.target.angle_deg)
        if not any(_inside(source, known, slack_hz + source.bandwidth_hz / 4) for known in measured)
    ]
    return (*scenario.interferers, *unlisted, *assumed)


def differs_materially(
    scenario: Scenario,
    old: Sequence[Interferer],
    new: Sequence[Interferer],
    protected: Sequence[Protection],
) -> bool:
    """Tell whether two sets of interferers leave a channel's usable part a different gain."""
    array = scenario.array
    grid = (np.arange(array.transmitters * _POINTS_A_CHANNEL) + 0.5) / _POINTS_A_CHANNEL
    change = np.abs(_gain(scenario, old, grid) - _gain(scenario, new, grid))
    for band in protected:
        change[(grid > array.position(band.low_hz)) & (grid < array.position(band.high_hz))] = 0
    return bool(change.reshape(array.transmitters, -1).mean(axis=1).max() > _MATERIAL_SHARE)


def _steady_inr_db(source: HeardInterferer, scenario: Scenario) -> float:
    """Return the INR of the steady interferer that costs as much as one that comes in bursts.

    A steady one with p times the noise in its band, over the whole array, costs a share of the gain
    there that is proportional to p/(1 + p). One in bursts costs that for its duty alone. Its mean
    power would overstate this: a tenth of 40 dB still takes the whole band.
    """
    array, inr = scenario.array, 10 ** (min(max(source.inr_db, -100), 100) / 10)
    width = max(source.bandwidth_hz / array.frequency_increment_hz, 1 / scenario.waveform.samples)
    power = array.receivers * inr / width
    return 10 * math.log10(max(inr * source.duty / (1 + (1 - source.duty) * power), 1e-10))


def _inside(inner: Interferer, outer: Interferer, slack_hz: float) -> bool:
    reach = abs(inner.frequency_hz - outer.frequency_hz) + inner.bandwidth_hz / 2
    return reach <= outer.bandwidth_hz / 2 + slack_hz


def _gain(scenario: Scenario, interferers: Sequence[Interferer], grid: FloatArray) -> FloatArray:
    """Estimate the share of the array's gain left at each frequency, one interferer at a time."""
    array = scenario.array
    toward = partial(steering, array.receivers, spacing=array.spacing_wavelengths)
    look = toward(scenario.target.angle_deg)
    gain = np.ones(grid.size)
    for source in interferers:
        width = max(source.bandwidth_hz / array.frequency_increment_hz, 1 / _POINTS_A_CHANNEL)
        power = array.receivers * 10 ** (source.inr_db / 10) / width
        overlap = abs(np.vdot(look, toward(source.angle_deg))) / array.receivers
        inside = np.abs(grid - array.position(source.frequency_hz)) <= width / 2
        gain[inside] *= 1 - overlap**2 * power / (1 + power)
    return gain
