"""The self-test of `fdanode doctor` on a cabled radio: what was measured, and what it means."""

import math
import platform
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from fdanode.config.schema import Config
from fdanode.errors import FdanodeError
from fdanode.sources.diagnose import Finding, failed
from fdanode.sources.radio.loopback import CablePath, Loopback
from fdanode.transmit.interpolation import ALLOWED_EXCESS_DB
from fdanode.units import spell_band, spell_frequency, spell_time

from .exercise import Exercise, exercise_radio

_LEAST_PULSES = 8
# Scatter of 2° leaves still echoes 29 dB down at every speed.
_MOST_SCATTER_DEG = 2.0
# Of a cycle over one block. More would move still echoes out of their Doppler cell.
_MOST_TURN = 0.02
_MOST_LATE_SHARE = 1e-3
_LOUDER = "Raise radio.transmit_gain_db or radio.receive_gain_db."


def measure_radio(config: Config) -> Iterator[Finding]:
    """Send through the radio's cables, and yield a finding for each thing that was measured."""
    try:
        done = exercise_radio(config)
    except FdanodeError as error:
        yield failed("self-test", error)
        return
    for warning in sorted(done.warnings):
        yield failed("level", FdanodeError(warning))
    if len(done.pulses) < _LEAST_PULSES:
        detail = f"The {done.radio} sent only {len(done.pulses)} pulses in time."
        yield Finding("self-test", False, detail, "Raise radio.queue_s, or lower the rate.")
        return
    times_s = np.array(done.times_s) - done.times_s[0]
    loop = Loopback(done.sent, np.array(done.pulses), times_s)
    yield _cables(config, done, loop.paths)
    if loop.paths:
        yield _delay(config, done, loop.paths)
        yield _phase(config, loop)
        yield _lateness(done, loop.paths)
        yield _late_on_purpose(done, loop)
        yield _notch(done, loop)


def self_test_report(config: Config, findings: Sequence[Finding]) -> str:
    """Return the findings as text, with the settings that someone else needs to judge them."""
    array, processing = config.array, config.processing
    radio = ", ".join(f"{key} = {value}" for key, value in config.radio if value is not None)
    lines = [
        f"fdanode {version('fdanode')} self-test, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC, on "
        f"{platform.platform()}",
        f"Array: {array.transmitters} × {array.receivers} on {spell_band(*array.span_hz)}, with "
        f"{config.waveform.samples} samples every {spell_time(processing.pulse_interval_s)}",
        f"Radio: {radio}",
        "",
    ]
    for finding in findings:
        mark = "ok  " if finding.ok else "FAIL"
        lines.append(f"{mark} {finding.subject:14} {finding.detail} {finding.cure}".rstrip())
    return "\n".join(lines) + "\n"


def _name(path: CablePath) -> str:
    return f"TX {path.transmitter} to RX {path.receiver}"


def _cables(config: Config, done: Exercise, paths: Sequence[CablePath]) -> Finding:
    sending = {m for m in range(config.array.transmitters) if done.sent[m].any()}
    deaf = set(range(config.array.receivers)) - {path.receiver for path in paths}
    unheard = [f"TX {m}" for m in sorted(sending - {path.transmitter for path in paths})]
    if unheard := unheard + [f"RX {n}" for n in sorted(deaf)]:
        cure = f"Check the cables, radio.transmit_antenna and radio.receive_antenna. {_LOUDER}"
        return Finding("cables", False, f"No pulse passes through {', '.join(unheard)}.", cure)
    gains = ", ".join(f"{_name(path)} {20 * math.log10(path.size):.0f} dB" for path in paths)
    return Finding("cables", True, f"The {done.radio} hears its pulses: {gains}.")


def _delay(config: Config, done: Exercise, paths: Sequence[CablePath]) -> Finding:
    delays, rate_hz = [path.delay for path in paths], done.timing.rate_hz
    middle, spread = float(np.median(delays)), max(delays) - min(delays)
    detail = f"{middle:.2f} samples, or {spell_time(middle / rate_hz)}, cables included."
    if spread <= rate_hz / config.array.frequency_increment_hz / 2:
        return Finding("own delay", True, f"{detail} The paths differ by {spread:.2f}.")
    each = ", ".join(f"{_name(path)} {path.delay:.1f}" for path in paths)
    cure = "The channels are out of step. Run the test again, to see whether that repeats."
    return Finding("own delay", False, f"The paths differ, in samples: {each}.", cure)


def _phase(config: Config, loop: Loopback) -> Finding:
    wanders = [loop.wander(path) for path in loop.paths]
    turn_hz = max((wander.turn_hz for wander in wanders), key=abs)
    scatter_deg = max(wander.scatter_deg for wander in wanders)
    detail = (
        f"From pulse to pulse it scatters by {scatter_deg:.2f}° RMS, and turns at "
        f"{spell_frequency(round(turn_hz, 3) + 0.0)}."
    )
    if scatter_deg > _MOST_SCATTER_DEG:
        cure = "That hides slow targets. Check the reference clock, and try another carrier."
        return Finding("phase", False, detail, cure)
    if abs(turn_hz) * config.processing.pulses * config.processing.pulse_interval_s > _MOST_TURN:
        cure = "The two oscillators differ. Give them one reference, or try another carrier."
        return Finding("phase", False, detail, cure)
    return Finding("phase", True, detail)


def _lateness(done: Exercise, paths: Sequence[CablePath]) -> Finding:
    counters = done.counters
    late, lost = counters["late_pulses"], counters["lost_pulses"]
    pulses = counters["sent_pulses"] + late + lost
    astray = int(np.sum(~np.all([path.present for path in paths], axis=0)))
    detail = (
        f"Of {pulses} pulses, {late} were late and {lost} not heard whole. Of {len(done.pulses)} "
        f"that counted as sent, {astray} did not come back on time."
    )
    if astray:
        cure = "The radio delays or drops pulses without a word. Raise radio.queue_s."
        return Finding("late bursts", False, detail, cure)
    if late + lost > _MOST_LATE_SHARE * pulses:
        cure = "Raise radio.queue_s, lower the rate, or stop other work on this machine."
        return Finding("late bursts", False, detail, cure)
    return Finding("late bursts", True, detail)


def _late_on_purpose(done: Exercise, loop: Loopback) -> Finding:
    subject, path = "one sent late", max(loop.paths, key=lambda path: path.snr)
    heard = [period[path.receiver] for period in done.after_late]
    if heard and loop.loudest_copy(path, np.concatenate(heard)) > 0.5:
        detail = "A pulse that was handed over after its time went out all the same."
        if done.sends_late:
            return Finding(subject, True, f"{detail} The node allows for that on this radio.")
        cure = "A stall could put a burst past its lease. Keep this radio shielded, and report it."
        return Finding(subject, False, detail, cure)
    if not done.late_heard_whole:
        detail = "Samples were lost just then, so nothing can be said of a late pulse."
        return Finding(subject, False, detail, "Run the test again.")
    return Finding(subject, True, "A pulse that was handed over after its time was dropped.")


def _notch(done: Exercise, loop: Loopback) -> Finding:
    notch, timing = done.notch, done.timing
    band = spell_band(notch.low_hz, notch.high_hz)
    if not (paths := [path for path in loop.paths if path.transmitter == 0]):
        return Finding("notch", False, f"{band} lies on TX 0, which is not heard.")
    low, high = ((hz - timing.centre_hz) / timing.rate_hz for hz in (notch.low_hz, notch.high_hz))
    share, noise = loop.band_share(max(paths, key=lambda path: path.snr), low, high)
    excess_db = 10 * math.log10(share / notch.max_energy)
    side = "over" if excess_db > 0 else "under"
    detail = f"Through the whole chain, {band} is {abs(excess_db):.1f} dB {side} its limit."
    if excess_db <= ALLOWED_EXCESS_DB:
        return Finding("notch", True, detail)
    if noise > share / 4:
        return Finding("notch", False, f"Noise hides the notch at {band}.", _LOUDER)
    cure = (
        "Lower radio.receive_gain_db, in case the receiver fills it. If that changes nothing, "
        "lower radio.level_db, or give the transmitter's image and back-off under [transmitter]."
    )
    return Finding("notch", False, detail, cure)
