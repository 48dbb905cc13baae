"""Checks of the configured source of sweeps, each with its cure."""

import threading
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ..config.schema import Config
from ..errors import FdanodeError, InputError
from ..formats.floor import open_detector
from ..formats.spectrum import read_sweeps
from ..sensing.detector import blind_spot
from ..sensing.values import Sweep
from ..units import spell_band
from .devices.dongle import DVB_CURE, DVB_DRIVER, dvb_driver_loaded
from .devices.scanner import Scanner
from .devices.tuner import DeviceFault
from .devices.watch import load_library, open_tuner, require_tunable
from .sweeps import log_path

_PATIENCE_S = 30.0
_MOST_TUNINGS = 12
_DEVICES = {"rtlsdr": "dongle", "rtl_tcp": "rtl_tcp", "soapy": "receiver"}
_LIBRARIES = {"rtlsdr": "pyrtlsdr and librtlsdr load.", "soapy": "SoapySDR loads."}


@dataclass(frozen=True)
class Finding:
    """The result of one check."""

    subject: str
    ok: bool
    detail: str
    cure: str = ""


def diagnose(config: Config) -> list[Finding]:
    """Check the configured source, and no other. A device is opened and briefly listened to."""
    if config.sensing.source == "simulation":
        emitters = len(config.scene.emitters)
        return [Finding("sensing", True, f"The simulated scene, with {emitters} emitters.")]
    checks = _check_log if config.sensing.source == "log" else _check_device
    return patiently("sensing", checks(config))


def patiently(subject: str, checks: Iterator[Finding]) -> list[Finding]:
    """Run checks in a thread that can be left, so that a hung driver cannot hang the doctor."""
    findings: list[Finding] = []

    def run() -> None:
        try:
            findings.extend(checks)
        except Exception as error:  # Or a check that broke would pass for one that found nothing.
            findings.append(Finding(subject, False, f"The check failed: {error!r}."))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(_PATIENCE_S)
    if thread.is_alive():
        detail = f"No answer within {_PATIENCE_S:g} s."
        return [*findings, Finding(subject, False, detail, "Check the device or the file.")]
    return findings


def failed(subject: str, error: FdanodeError) -> Finding:
    """Return an error as a finding, with its cause and its cure apart."""
    if isinstance(error, DeviceFault):
        return Finding(subject, False, error.cause, error.cure)
    cause, _, cure = str(error).partition(". ")
    return Finding(subject, False, cause.rstrip(".") + ".", cure)


def _check_log(config: Config) -> Iterator[Finding]:
    try:
        path = log_path(config)
        if path == "-" or Path(path).is_fifo():
            yield Finding(
                "log", True, "A pipe, which is not read here: that would use up its data."
            )
            return
        settings = config.sensing.log
        if settings.follow and Path(path).is_file() and not Path(path).stat().st_size:
            yield Finding("log", True, f"{path} is empty so far, and will be followed.")
            return
        sweep = next(read_sweeps(path, settings.replace(follow=False)))
    except FdanodeError as error:
        yield failed("log", error)
        return
    yield Finding("log", True, f"{path} is readable, with {len(sweep.level_db)} bins a sweep.")
    yield _coverage(config, sweep)
    yield from _quality(config, sweep)


def _check_device(config: Config) -> Iterator[Finding]:
    source, subject = config.sensing.source, "tunable range"
    try:
        require_tunable(config)
        if source in _LIBRARIES:
            subject = "library"
            load_library(config)
            yield Finding(subject, True, _LIBRARIES[source])
        if source == "rtlsdr":
            if dvb_driver_loaded():
                yield Finding("DVB driver", False, f"{DVB_DRIVER} is loaded.", DVB_CURE)
            else:
                yield Finding("DVB driver", True, f"{DVB_DRIVER} is not loaded.")
        subject = _DEVICES[source]
        with closing(open_tuner(config)) as tuner:
            yield Finding(subject, True, "It opens, and this user may use it.")
            subject = "tunable range"
            scanner = Scanner(config, tuner.reach)
            name, tunings = tuner.reach.name, scanner.tunings_hz()
            yield Finding(subject, True, f"The {name} tuner reaches all {len(tunings)} tunings.")
            if tuner.reach.gain_reduces:
                detail = (
                    f"The {name} counts sensing.device.gain_db as a reduction: more is quieter."
                )
                yield Finding("gain", True, detail)
            subject = "samples"
            if len(tunings) > _MOST_TUNINGS:
                tuner.capture(tunings[0], 1024)
                yield Finding(subject, True, "Samples arrive.")
                subject = "floor"
                open_detector(config.sensing)
                return
            sweep = scanner.sweep(tuner, lambda: False, lambda: 0.0)
    except (DeviceFault, InputError) as error:
        yield failed(subject, error)
        return
    yield Finding(subject, True, "A whole sweep arrived.")
    yield _coverage(config, sweep)
    yield from _quality(config, sweep)


def _coverage(config: Config, sweep: Sweep) -> Finding:
    low_hz, high_hz = config.array.span_hz
    seen_hz = sum(
        max(min(span.high_hz, high_hz) - max(span.low_hz, low_hz), 0) for span in sweep.observed
    )
    share = seen_hz / (high_hz - low_hz)
    detail = f"A sweep covers {share:.0%} of the array's {spell_band(low_hz, high_hz)}."
    cure = "" if seen_hz else "Move array.carrier_hz into the sensed span."
    return Finding("coverage", seen_hz > 0, detail, cure)


def _quality(config: Config, sweep: Sweep) -> Iterator[Finding]:
    try:
        warnings = open_detector(config.sensing).detect(sweep).warnings
    except InputError as error:
        yield failed("floor", error)
        return
    caution = blind_spot(config.sensing.detector, sweep.observed)
    yield Finding("floor", True, caution or "It is given, and fits the sweep.")
    for warning in warnings:
        yield failed("first sweep", FdanodeError(warning))
