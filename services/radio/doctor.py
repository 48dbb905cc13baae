"""The checks of `fdanode doctor` on the radio. They receive, and never transmit."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress

from fdanode.config.schema import Config
from fdanode.errors import FdanodeError, InputError
from fdanode.sources.diagnose import Finding, failed, patiently
from fdanode.sources.radio.claim import claim_radio
from fdanode.sources.radio.receivers import Receivers
from fdanode.sources.radio.setup import set_up
from fdanode.sources.radio.timing import PulseTiming
from fdanode.sources.soapy.device import Device
from fdanode.sources.soapy.discovery import provide_driver
from fdanode.sources.soapy.library import library_version
from fdanode.units import spell_band, spell_frequency

from .clearance import SHIELD_CURE


def examine_radio(config: Config) -> Iterator[Finding]:
    """Check the library, the settings and the device, and say whether it would transmit."""
    with suppress(InputError):
        # It can take longer than a check may. If it fails, the check says why.
        provide_driver(str(config.radio.device))
    yield from patiently("radio", _check_device(config))
    yield _leave(config)


def _check_device(config: Config) -> Iterator[Finding]:
    subject, array = "radio library", config.array
    try:
        yield Finding(subject, True, f"SoapySDR {library_version()} loads.")
        subject = "radio timing"
        timing = PulseTiming.of(config)
        detail = f"A pulse every {timing.period} samples, and a window of {timing.window}."
        yield Finding(subject, True, detail)
        subject = "radio"
        arguments = str(config.radio.device)
        with claim_radio(arguments), closing(Device(arguments, "radio.device")) as device:
            tuned = set_up(device, config, timing)
            receiver = Receivers(device, tuned.receive, timing, array.receivers, Counter())
            receiver.start()
            while receiver.anchor is None:
                receiver.read()
            detail = (
                f"The {device.name} has {array.transmitters} × {array.receivers} channels, and "
                f"gives dated samples at {timing.rate_hz / 1e6:g} MS/s around "
                f"{spell_frequency(timing.centre_hz)}."
            )
        yield Finding(subject, True, detail)
        if device.quirks.sends_late and config.radio.transmit:
            detail = "This radio sends a late pulse, so a stall can put one or two past a lease."
            yield Finding("radio promise", True, detail)
    except FdanodeError as error:
        yield failed(subject, error)


def _leave(config: Config) -> Finding:
    radio, sensing, subject = config.radio, config.sensing, "transmitting"
    if not radio.transmit:
        return Finding(subject, True, "Off: the radio only listens until radio.transmit = true.")
    if radio.shielded:
        return Finding(subject, True, "On, and radio.shielded says that nothing reaches the air.")
    if sensing.source in ("simulation", "log"):
        return Finding(subject, False, "It will be refused, as sensing is not live.", SHIELD_CURE)
    detail = f"On. You need the right to transmit on {spell_band(*config.array.span_hz)}."
    return Finding(subject, True, detail)
