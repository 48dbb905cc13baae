"""Where a real driver departs from what SoapySDR's interface suggests. Each was read in its source.

What does no harm elsewhere is simply done for every device, and is not listed here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Quirks:
    stream_options: Mapping[str, str] = field(default_factory=dict)
    quiet_start_options: Mapping[str, str] = field(default_factory=dict)
    """For the receive stream, so that starting it leaves the transmitters alone."""
    padding: int = 0
    """The most zeros that the driver adds to the end of a burst."""
    sends_late: bool = False
    """A late burst goes out at once and unreported, and one left open holds its last sample."""
    slips_after_s: float | None = None
    """After so long with nothing to send, its transmit channels may fall out of step."""
    shares_oscillator: bool = False
    """Tuned as the transmitters are, the receivers use their oscillator and turn their own off."""
    held_transfers: int | None = None
    """Reads wait for samples whatever their timeout. It holds at most so many transfers."""
    echoes_rate: bool = False
    """It reads back any rate that it was given, so only its list of rates tells."""
    gain_reduces: bool = False
    """A higher gain setting makes it quieter."""


_KNOWN = {
    # SoapyLMS7 calibrates every channel that was set up when any stream starts. LimeSuite's sending
    # thread waits half a second for each channel in turn, and sends what it then has.
    "lime": Quirks(
        quiet_start_options={"skipCal": "true"},
        padding=4096,
        slips_after_s=0.5,
        shares_oscillator=True,
    ),
    # The FPGA sends once its clock has reached or passed a buffer's time. SoapyBladeRF has 32
    # buffers of 4096 samples, and leaves the timestamps out of two channels unless it is asked.
    "bladerf": Quirks(stream_options={"meta": "meta"}, sends_late=True, held_transfers=40),
    # The kernel's four buffers, the one that is being read, and one on its way.
    "pluto": Quirks(held_transfers=6),
    "airspy": Quirks(echoes_rate=True),
    "sdrplay": Quirks(gain_reduces=True),
}


def quirks_of(*names: str) -> Quirks:
    """Return those of a device with these names for its driver and its hardware."""
    text = " ".join(names).lower()
    return next((quirks for word, quirks in _KNOWN.items() if word in text), Quirks())
