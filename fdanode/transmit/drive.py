"""From a design to the samples that a transmitter is given, or a refusal.

Everything that sends or writes a pulse comes through here, so each band's limit is checked once:
after interpolation, rounding and the transmitter's chain.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import FloatArray
from ..config.schema import Config
from ..errors import InfeasibleError, InputError
from ..model.pulse import Design
from ..model.scenario import ProtectedBand, Scenario, Transmitter
from ..units import spell_band
from .allowance import mirrored_bands
from .chain import Radiation, TransmitChain, analogue_rate_hz, finer
from .interpolation import AIMED_EXCESS_DB, ALLOWED_EXCESS_DB, Rendering, render, render_within
from .predistortion import linear_gain, predistort

INT16_PEAK = 32767
WORST_DISTORTION_DB = -10.0

_LONGEST_GUARD = 8


@dataclass(frozen=True, eq=False)
class Drive:
    """The samples for the transmitter's input, and what they put on air."""

    pulse: Rendering
    excess_db: FloatArray
    """How far each band's share lies above its limit, after the chain."""
    predistorted: bool = False
    distortion_db: float | None = None
    """What is on air besides the intended pulse, the image apart. None without an amplifier."""
    energy_db: float = 0.0
    """The energy on air, against that of a transmitter that does not compress."""


def drive(
    pulse: Rendering, scenario: Scenario, bands: Sequence[ProtectedBand], int16: bool = False
) -> Drive:
    """Predistort an interpolated pulse if a band needs it, and refuse it if one is still broken."""
    chain, fed = TransmitChain.of(scenario), pulse
    if bands and (chain.image or chain.compression):
        fed = predistort(pulse, chain, bands, analogue_rate_hz(scenario.array, bands))
    excess_db = excess_after_db(fed, scenario, bands)
    distortion_db, energy_db = _fidelity_db(pulse, fed, scenario)
    mangled = fed is not pulse and (distortion_db or -math.inf) > WORST_DISTORTION_DB
    if mangled or excess_db.max(initial=-math.inf) > ALLOWED_EXCESS_DB:
        raise _refusal(pulse, pulse if mangled else fed, scenario, bands)
    if int16:
        step = np.abs(fed.samples).max() / INT16_PEAK
        rounded = replace(fed, samples=np.round(fed.samples / step) * step)
        excess_db = excess_after_db(rounded, scenario, bands)
        if excess_db.max(initial=-math.inf) > ALLOWED_EXCESS_DB:
            cure = "Export it as floats, or at a higher sample rate"
            raise _broken("Rounding to int16", excess_db, bands, cure, "--format")
    return Drive(fed, excess_db, fed is not pulse, distortion_db, energy_db)


def live_guard(config: Config) -> float:
    """Return a pulse train's tails in design samples, which are the same for every design."""
    interval = config.processing.pulse_interval_s * config.array.frequency_increment_hz
    length = config.waveform.samples
    return min((round(interval, 6) - length) / 2, _LONGEST_GUARD * length)


def live_pulse(
    design: Design, config: Config, rate_hz: float, bands: Sequence[ProtectedBand]
) -> Rendering:
    """Return what to send in each pulse interval. Its length and start depend on no design."""
    if design.waveforms.shape[1] != config.waveform.samples:
        raise InputError("The design service is configured for another pulse length.")
    if (guard := live_guard(config)) < 1:
        raise InputError("processing.pulse_interval_s must be longer than the pulse.")
    pulse = render(design, config.array, rate_hz, bands, guard)
    if max(pulse.excess_db(bands), default=0) > ALLOWED_EXCESS_DB:
        raise InputError("The pulse's tails do not fit: raise processing.pulse_interval_s.")
    if config.transmitter == Transmitter():
        return pulse
    return drive(pulse, config, bands).pulse


def on_air(
    design: Design, config: Config, rate_hz: float, bands: Sequence[ProtectedBand]
) -> Rendering:
    """Return the pulse that is meant to be on air: the node's own if it sends, else the export."""
    if config.processing.source == "radio" or config.output.address is not None:
        return render(design, config.array, rate_hz, bands, live_guard(config))
    return render_within(design, config.array, rate_hz, bands)


def excess_after_db(
    pulse: Rendering, scenario: Scenario, bands: Sequence[ProtectedBand], **figures: float | None
) -> FloatArray:
    """Return each band's excess after the chain, with some of its `figures` changed."""
    changed = {"transmitter": scenario.transmitter.model_copy(update=figures)}
    return Radiation.after(scenario.model_copy(update=changed), pulse, bands).excess_db(bands)


def _fidelity_db(
    pulse: Rendering, fed: Rendering, scenario: Scenario
) -> tuple[float | None, float]:
    chain, rate_hz = TransmitChain.of(scenario), analogue_rate_hz(scenario.array, ())
    if fed is pulse and not chain.compression:
        return None, 0.0
    wanted, sent = finer(pulse, rate_hz).samples, chain.amplify(finer(fed, rate_hz).samples)
    energy = np.sum(np.abs(sent) ** 2)
    error = np.sum(np.abs(sent - linear_gain(pulse, chain) * wanted) ** 2)
    return (
        10 * math.log10(max(error / energy, 1e-20)),
        10 * math.log10(energy / np.sum(np.abs(wanted) ** 2)),
    )


def _refusal(
    pulse: Rendering, best: Rendering, scenario: Scenario, bands: Sequence[ProtectedBand]
) -> InfeasibleError:
    """Name the figures at which the pulse would do as it is, with no predistortion."""

    def kept(**figures: float | None) -> bool:
        return bool(excess_after_db(pulse, scenario, bands, **figures).max() <= AIMED_EXCESS_DB)

    given, figures = scenario.transmitter, {}
    if given.image_db is not None and not kept(backoff_db=None):
        # The image gets 3 dB less than it might, which leaves the amplifier some room.
        least = _first(given.image_db, -1, lambda db: kept(backoff_db=None, image_db=db))
        figures["image_db"] = least - 3 * (given.backoff_db is not None)
    if given.backoff_db is not None and not kept(**figures):
        figures["backoff_db"] = _first(
            given.backoff_db, 1, lambda db: kept(**figures, backoff_db=db)
        )
    named = " with ".join(f"transmitter.{key} = {value:g}" for key, value in figures.items())
    cure = f"{named} would do"
    mirrors = mirrored_bands(scenario.model_copy(update={"protected_bands": tuple(bands)}))
    if max(pulse.excess_db(mirrors), default=0) > ALLOWED_EXCESS_DB:
        cure += ", or a design made with this [transmitter] table, which spares the band's mirror"
    limits = [f"transmitter.{key}" for key in figures]
    return _broken("The transmitter", excess_after_db(best, scenario, bands), bands, cure, *limits)


def _first(start_db: float, direction: int, holds: Callable[[float], bool]) -> float:
    """Return the nearest whole decibel from `start_db` on, within 128, at which `holds` is true."""
    near, far = 0, 128
    while far - near > 1:
        middle = (near + far) // 2
        near, far = (near, middle) if holds(round(start_db) + direction * middle) else (middle, far)
    return round(start_db) + direction * far


def _broken(
    cause: str, excess_db: FloatArray, bands: Sequence[ProtectedBand], cure: str, *limits: str
) -> InfeasibleError:
    band, over_db = bands[int(excess_db.argmax())], excess_db.max()
    return InfeasibleError(
        f"{cause} puts {spell_band(band.low_hz, band.high_hz)} {over_db:.1f} dB over its limit, at "
        f"{band.max_energy * 10 ** (over_db / 10):.2g} of the energy. {cure}.",
        limits=limits,
    )
