"""Checking a device against the array, and setting it up. It is tuned once, and never again."""

import math
from dataclasses import dataclass

from ...config.schema import Config
from ...errors import InputError
from ...units import spell_band, spell_frequency
from ..devices.tuner import DeviceFault
from ..soapy.device import RECEIVE, TRANSMIT, Device, Port
from ..soapy.stream import Stream
from .detuning import NEGLIGIBLE_HZ, Detuning
from .schedule import CLOSING_ZEROS
from .timing import PulseTiming
from .transmitters import Transmitters

TIMESTAMPS_CURE = (
    "Pulses and echoes cannot be timed without them. Use a radio that has them, such as a USRP, "
    'LimeSDR or bladeRF. This one can still sense, with sensing.source = "soapy".'
)

# A fractional synthesiser misses a rate by a few parts in 10⁸.
_RATE_TOLERANCE = 1e-7
_RATE_KEY = "radio.sample_rate_hz"
# A bladeRF's buffers come in these steps, and headers take the rest of each.
_BUFFER_STEP, _PAYLOAD_SHARE = 2048, 252 / 256


@dataclass(frozen=True)
class Tuned:
    """A device that is ready, with neither stream started."""

    receive: Stream
    transmitters: Transmitters | None
    """None unless `radio.transmit` is true: they are then not even tuned."""
    detuning: Detuning


def set_up(device: Device, config: Config, timing: PulseTiming) -> Tuned:
    """Tune it, with every transmitter at its lowest gain. Raise `InputError` if it cannot serve."""
    array, radio, quirks = config.array, config.radio, device.quirks
    device.lower_transmit_gains()
    _require_device(device, config)
    receivers = [Port(device, RECEIVE, channel) for channel in range(array.receivers)]
    senders = [Port(device, TRANSMIT, n) for n in range(array.transmitters * radio.transmit)]
    ports = receivers + senders
    for port in ports:
        port.set_rate(timing.rate_hz, _RATE_KEY)
    for port in ports:
        _tune(port, config, timing)
    options = {**quirks.stream_options, **(quirks.quiet_start_options if senders else {})}
    receive, transmitters = device.stream(RECEIVE, range(len(receivers)), options), None
    if senders:
        options, padding = _transmit_buffers(device, config, timing)
        stream = device.stream(TRANSMIT, range(len(senders)), options)
        transmitters = Transmitters(senders, stream, padding, radio.transmit_gain_db)
    # Only now, because setting up a stream can reset a B210's clock, and its filters with it.
    for port in ports:
        port.open_filter(timing.rate_hz)
        _set_gain(port, config)
    # Ports share clocks and oscillators, so a later setting can undo an earlier one.
    for port in ports:
        port.require_rate(timing.rate_hz, _RATE_TOLERANCE, _RATE_KEY)
        if not port.has_lock():
            raise DeviceFault(
                f"The oscillator of {port} does not lock.",
                "Check the reference clock, or move array.carrier_hz.",
            )
    offsets_hz = (_offset_hz(side, config, timing) for side in (senders or receivers, receivers))
    return Tuned(receive, transmitters, Detuning(*offsets_hz))


def _require_device(device: Device, config: Config) -> None:
    array = config.array
    for direction, key in ((RECEIVE, "receivers"), (TRANSMIT, "transmitters")):
        found, wanted = device.channels(direction), getattr(array, key)
        if found < wanted:
            lower = f"Set array.{key} = {found}, or use" if found else "Use"
            raise InputError(
                f"The {device.name} has too few channels: {found}, for array.{key} = {wanted}. "
                f"{lower} a radio with more."
            )
    if not device.has_clock():
        raise InputError(f"The {device.name} has no timestamps. {TIMESTAMPS_CURE}")
    used = min(max(array.receivers, array.transmitters), device.channels(RECEIVE))
    for channel in range(1, used):
        try:
            # SoapyUHD looks for every channel on the first board.
            device.call("hasGainMode", RECEIVE, channel)
        except DeviceFault as fault:
            device.call("hasGainMode", RECEIVE, 0)
            raise InputError(
                f"Channel {channel} of the {device.name} is on a second board, whose clock the "
                f"node cannot align with the first. Use at most {channel} transmitters and "
                "receivers, or one board with more."
            ) from fault


def _transmit_buffers(
    device: Device, config: Config, timing: PulseTiming
) -> tuple[dict[str, str], int]:
    """Return the transmit stream's options, and the most zeros that it then adds to a burst.

    A bladeRF gets buffers that hold one pulse each, and hardly more of them than USB can have under
    way. Otherwise a stall would leave part of a pulse behind, to be sent late.
    """
    quirks, channels = device.quirks, config.array.transmitters
    if not quirks.sends_late:
        return dict(quirks.stream_options), quirks.padding

    def buffer(pulse: int) -> int:
        samples = (pulse + CLOSING_ZEROS) * channels / _PAYLOAD_SHARE
        return math.ceil(samples / _BUFFER_STEP) * _BUFFER_STEP // channels

    if (size := buffer(timing.length)) > timing.period:
        roomy = config.replace(processing=config.processing.replace(pulse_interval_s=1))
        raise InputError(
            f"The {device.name} needs silence after each pulse and its tails, or a stall could "
            "leave it sending. Set processing.pulse_interval_s to at least "
            f"{buffer(PulseTiming.of(roomy).length) / timing.rate_hz:.12g}."
        )
    options = {"buflen": str(size * channels), "buffers": "33", "transfers": "32"}
    return {**quirks.stream_options, **options}, size - timing.length - CLOSING_ZEROS


def _tune(port: Port, config: Config, timing: PulseTiming) -> None:
    radio, reach = config.radio, port.reach_hz()
    if reach and not any(low <= timing.centre_hz <= high for low, high in reach):
        raise InputError(
            f"The array's span is centred on {spell_frequency(timing.centre_hz)}, but {port} "
            f"reaches {' and '.join(spell_band(*band) for band in reach)}. Change array.carrier_hz."
        )
    port.tune(timing.centre_hz, nco=False)
    if port.direction == RECEIVE:
        port.set_antenna(radio.receive_antenna, "radio.receive_antenna")
    else:
        port.set_antenna(radio.transmit_antenna, "radio.transmit_antenna")


def _set_gain(port: Port, config: Config) -> None:
    radio, (low_db, high_db) = config.radio, port.gain_range_db()
    if port.direction == RECEIVE:
        gain_db = (low_db + high_db) / 2 if radio.receive_gain_db is None else radio.receive_gain_db
        port.require_gain(gain_db, "radio.receive_gain_db")
        port.set_gain(gain_db)
        return
    if radio.transmit_gain_db is not None:
        port.require_gain(radio.transmit_gain_db, "radio.transmit_gain_db")
    port.set_gain(low_db)


def _offset_hz(ports: list[Port], config: Config, timing: PulseTiming) -> float:
    """Return how far above the span's centre the ports of one direction are tuned."""
    first_hz, (low_hz, high_hz) = ports[0].frequency_hz(), config.array.span_hz
    for port in ports:
        if port.frequency_hz() != first_hz:
            raise InputError(
                f"The driver tuned {port} to {port.frequency_hz():.12g} Hz and {ports[0]} to "
                f"{first_hz:.12g} Hz. Use like boards, or move array.carrier_hz."
            )
    offset_hz = first_hz - timing.centre_hz
    room_hz = (timing.rate_hz - (high_hz - low_hz)) / 8
    # Shifting a pulse rounds it again after the guard has judged it, so that must be far finer.
    if ports[0].direction == TRANSMIT and ports[0].full_scale() < 2 ** (
        config.radio.converter_bits + 2
    ):
        room_hz = 0
    if not abs(offset_hz) <= max(room_hz, NEGLIGIBLE_HZ):
        raise InputError(
            f"The driver rounded the frequency of {ports[0]} from {timing.centre_hz:.12g} to "
            f"{first_hz:.12g} Hz, which would move every notch. Set array.carrier_hz = "
            f"{config.array.carrier_hz + offset_hz:.12g}."
        )
    return offset_hz
