"""Does each receiver hear the still echo when the others do, and no earlier than it was sent?"""

import math

import numpy as np
import scipy.fft

from ..arrays import BoolArray
from .rig import Rig
from .sighting import STEPS, Sighting, between

# Cables and filters differ by up to so many cells, which is what a calibration is for.
_ALLOWED_CELLS = 1.2
_ALONE, _ABSENT = 4, 16


def misalignment(seen: Sighting, rig: Rig) -> str | None:
    """Name the receivers whose windows open at another time."""
    # The delay of a path that the window was meant to cut is too rough to compare.
    clear = seen.clear & (rig.sees_leakage | (seen.delay > 0))
    if not clear.any():
        return None
    delay, first = seen.delay - rig.zero, int(clear.argmax())
    compared = clear & (seen.still.turn == seen.still.turn[first])
    allowed = _ALLOWED_CELLS * rig.cell
    apart = np.flatnonzero(compared & (np.abs(delay - delay[first]) > allowed))
    late = {n: by for n in apart.tolist() if (by := _lateness(seen, rig, first, n)) is not None}
    if late:
        groups: dict[str, list[int]] = {}
        for n, by in late.items():
            alike = next((each for each in late.values() if abs(each - by) < allowed), by)
            groups.setdefault(_spell_lateness(alike, rig), []).append(n)
        listed = ", and ".join(f"{how} in {rig.spell_receivers(ns)}" for how, ns in groups.items())
        return (
            f"some receivers start late: the leakage and the ground come {listed} than in receiver "
            f"{first}. Start all receivers on one trigger, or shift their samples by that much. "
            "`fdanode calibrate` measures a delay that stays"
        )
    early = delay[compared].max()
    lone = compared & (seen.match > 0.6) & _alone(seen)
    # A wave from afar that seems early is the echo of the pulse before.
    if early < -allowed - 0.25 and lone.mean() > 0.5 and not seen.plane:
        return (
            f"the receivers start late: the leakage comes about {rig.spell_delay(early)} before "
            "the pulse is sent, so every range is short by that. Add that delay to "
            "processing.window_start_s, or start the receivers with the transmitters"
        )
    return None


def _spell_lateness(by: float, rig: Rig) -> str:
    if math.isnan(by):
        return "at another delay"
    return f"about {rig.spell_delay(by)} {'later' if by > 0 else 'earlier'}"


def _alone(seen: Sighting) -> BoolArray:
    return np.asarray(seen.energy > _ALONE * seen.rest.max(axis=1))


def _lateness(seen: Sighting, rig: Rig, first: int, other: int) -> float | None:
    """Return by how much one receiver is later, NaN if that is not known, or None if it is not.

    Two sound receivers can have different strongest paths, but then one of those paths comes from
    afar, and is in the other receiver too.
    """
    pair, delays = np.array([first, other]), seen.shape.delays
    known = rig.zero[other] - rig.zero[first]
    by, energy, alone = (
        seen.delay[other] - seen.delay[first] - known,
        seen.energy[pair],
        _alone(seen),
    )
    elsewhere = seen.delay[pair] + [known, -known]
    there = np.abs(delays - elsewhere[:, None]) <= 0.5
    if (_ABSENT * np.max(seen.rest[pair[::-1]], axis=1, where=there, initial=0) > energy).any():
        return _shift_of_profiles(seen, first, other, known)
    if abs(by) < 2:
        # A neighbouring path pulls a peak aside, and a weak one is hidden under a strong one.
        near = np.abs(delays - seen.delay[pair, None]) <= 3
        neighbours = np.max(seen.rest[pair], axis=1, where=near, initial=0) + seen.noise[pair]
        doubt = 2 * math.sqrt(neighbours.max() / energy.min())
        sure = alone[pair].all() and abs(by) > _ALLOWED_CELLS * rig.cell + doubt
        return float(by) if sure else None
    if alone[pair].all():
        return float(by)
    shift = _shift_of_profiles(seen, first, other, known)
    return math.nan if shift is None and alone[pair].any() else shift


def _shift_of_profiles(seen: Sighting, first: int, other: int, known: float) -> float | None:
    """Return the delay that lays all of one receiver's ground on the other's, if it needs one."""
    profiles = seen.profile[[first, other]]
    spectra = scipy.fft.fft(profiles - profiles.mean(axis=1, keepdims=True))
    fit = scipy.fft.ifft(spectra[1] * spectra[0].conj()).real / profiles.shape[1]
    fit = np.maximum(fit / max(profiles.std(axis=1).prod(), 1e-30), 0)
    at, size = fit.argmax(keepdims=True), len(fit)
    if fit[at] < 0.8 or fit[round(STEPS * known) % size] > 0.4 * fit[at]:
        return None
    place = float((at + between(fit[None], at))[0])
    shift = ((place + size / 2) % size - size / 2) / STEPS - known
    return shift if abs(shift) >= 2 and not _alone(seen)[[first, other]].any() else None
