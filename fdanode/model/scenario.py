"""One design problem: the array, the pulse, the target, the interference and the limits."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..limits import MAX_PROTECTED_BANDS, MAX_PULSE_SAMPLES, MAX_RECEIVERS, MAX_TRANSMITTERS
from ..table import Table

LIGHT_SPEED = 299_792_458.0
MAX_FREQUENCY_HZ = 1e13
DEFAULT_BANDWIDTH = 0.9


class Array(Table):
    """Two uniform linear arrays, with the same spacing."""

    transmitters: int = Field(default=6, ge=1, le=MAX_TRANSMITTERS)
    """The transmit elements, M, each on its own channel."""
    receivers: int = Field(default=4, ge=1, le=MAX_RECEIVERS)
    """The receive elements, N."""
    carrier_hz: float = Field(default=10e9, gt=0, le=MAX_FREQUENCY_HZ)
    """The lower edge of channel 0, fc."""
    frequency_increment_hz: float = Field(default=1e6, ge=1, le=MAX_FREQUENCY_HZ)
    """The width and sample rate of each channel, Δf."""
    spacing_m: float | None = Field(default=None, gt=0, le=1e4)
    """The distance between neighbouring elements, d. Left out, half a wavelength at fc."""

    @property
    def spacing_wavelengths(self) -> float:
        """d·fc/c: the spacing in wavelengths at the carrier, which designs are made for."""
        return 0.5 if self.spacing_m is None else self.spacing_m * self.carrier_hz / LIGHT_SPEED

    @property
    def element_spacing_m(self) -> float:
        """d, whether it was given or left out."""
        return self.spacing_m or LIGHT_SPEED / (2 * self.carrier_hz)

    @property
    def span_hz(self) -> tuple[float, float]:
        """The lower edge of the first channel and the upper edge of the last."""
        return self.carrier_hz, self.carrier_hz + self.width_hz

    @property
    def width_hz(self) -> float:
        """M·Δf: the width of that span."""
        return self.transmitters * self.frequency_increment_hz

    def overlaps(self, low_hz: float, high_hz: float) -> bool:
        """Tell whether any part of a band lies in the span."""
        return low_hz < self.span_hz[1] and high_hz > self.carrier_hz

    def position(self, frequency_hz: float) -> float:
        """Return a frequency in channels above the carrier: m + ν for baseband ν of channel m."""
        return (frequency_hz - self.carrier_hz) / self.frequency_increment_hz


class Waveform(Table):
    """The pulse of each element."""

    samples: int = Field(default=40, ge=2, le=MAX_PULSE_SAMPLES)
    """The samples in a pulse, L."""
    reference_bandwidth_hz: float | None = Field(default=None, ge=0)
    """The sweep of the reference chirp, B. Left out, 0.9·Δf."""
    passband_hz: float | None = Field(default=None, gt=0)
    """The receiver's low-pass cut-off. Left out, 0.9·Δf."""
    in_band_fraction: float = Field(default=0.91, gt=0, le=1)
    """The least share of each waveform's energy inside the passband, γ."""


class Target(Table):
    """The target that designs are made for."""

    range_m: float = Field(default=15_000, ge=0, le=1e9)
    """Its range. The processor is never told it."""
    angle_deg: float = Field(default=40, ge=-90, le=90)
    """Its bearing from broadside, which is also where the processor looks."""
    snr_db: float = Field(default=0, ge=-100, le=100)
    """Its echo's energy at one receiver over the noise power of one sample."""


class DesignSettings(Table):
    """The radar's own limits, and how the problem is solved."""

    mode: Literal["joint", "waveforms", "weights"] = "joint"
    """What is designed. The rest stays at its reference."""
    waveform_similarity: float = Field(default=1, gt=0)
    """The largest squared distance of the waveforms from the reference chirp, ε²."""
    weight_similarity: float = Field(default=15, gt=0)
    """The largest squared distance of the weights from all ones, μ²."""
    max_element_power: float | None = Field(default=None, gt=0)
    """The largest squared weight. The mean is 1."""
    max_papr_db: float | None = Field(default=None, ge=0, le=100)
    """The largest peak over mean sample power of each waveform."""
    sidelobe_budget_db: float = Field(default=0.05, ge=0, le=30)
    """The SINR that `lowrank` may give up for lower range sidelobes. 0 is the paper's problem."""
    max_sidelobe_db: float | None = Field(default=None, ge=-100, le=0)
    """The highest range sidelobe allowed, against the peak of a target's response."""
    mainlobe_cells: float = Field(default=2, ge=0.5, le=1e6)
    """Where the sidelobes begin, in range cells. Fewer sharpen the mainlobe but raise them."""
    solver: Literal["lowrank", "sdr"] = "lowrank"
    """`lowrank` is the fast solver, `sdr` the paper's."""
    seed: int = Field(default=0, ge=0)
    """Seeds the solver's random starts and draws."""
    time_limit_s: float | None = Field(default=None, gt=0, le=1e6)
    """Ends a solve with the best design so far. Left out, results do not depend on timing."""


class Transmitter(Table):
    """The faults of each transmit chain. Left out, the chain is ideal."""

    backoff_db: float | None = Field(default=None, ge=-20, le=100)
    """How far the amplifier's saturation lies above the mean power of an average element."""
    image_db: float | None = Field(default=None, ge=-200, lt=0)
    """The level of the modulator's image, which is mirrored about the centre of the span."""


class Interferer(Table):
    """A signal at the receive array, flat over its band."""

    frequency_hz: float = Field(gt=0, le=MAX_FREQUENCY_HZ)
    """Its centre."""
    bandwidth_hz: float = Field(default=0, ge=0, le=MAX_FREQUENCY_HZ)
    """Its width, or 0 for a tone."""
    angle_deg: float = Field(ge=-90, le=90)
    """Its bearing from broadside."""
    inr_db: float = Field(ge=-100, le=100)
    """Its whole power at one receiver over the noise power of one sample."""


class FrequencyRange(Table):
    """An interval of radio frequency."""

    low_hz: float = Field(ge=0, le=MAX_FREQUENCY_HZ)
    """Its lower edge."""
    high_hz: float = Field(gt=0, le=MAX_FREQUENCY_HZ)
    """Its upper edge."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high_hz <= self.low_hz:
            raise ValueError(
                f"high_hz = {self.high_hz:.12g} is not above low_hz = {self.low_hz:.12g}. "
                "Give the lower edge as low_hz"
            )
        return self


class ProtectedBand(FrequencyRange):
    """A band that may receive only so much of the radiated energy.

    >>> from fdanode import ProtectedBand, Scenario
    >>> band = ProtectedBand(low_hz=10.002e9, high_hz=10.003e9, max_energy=1e-4)
    >>> Scenario(protected_bands=[band]).protected_bands == (band,)
    True
    """

    max_energy: float = Field(gt=0, le=1)
    """The largest share of all radiated energy in this band, η."""


class Scenario(Table):
    """The paper's problem P1, with optional limits on element power, PAPR and range sidelobes.

    >>> from fdanode import Scenario
    >>> Scenario(array={"transmitters": 2, "carrier_hz": 433e6}).array.span_hz
    (433000000.0, 435000000.0)
    """

    array: Array = Field(default_factory=Array)
    waveform: Waveform = Field(default_factory=Waveform)
    target: Target = Field(default_factory=Target)
    design: DesignSettings = Field(default_factory=DesignSettings)
    transmitter: Transmitter = Field(default_factory=Transmitter)
    interferers: tuple[Interferer, ...] = Field(default=(), max_length=1024)
    protected_bands: tuple[ProtectedBand, ...] = Field(default=(), max_length=MAX_PROTECTED_BANDS)

    @model_validator(mode="after")
    def _check_bandwidths(self) -> Self:
        step = self.array.frequency_increment_hz
        for key in ("reference_bandwidth_hz", "passband_hz"):
            value = getattr(self.waveform, key)
            if value is not None and value > step:
                raise ValueError(
                    f"waveform.{key} = {value:.12g} is wider than a channel, "
                    f"array.frequency_increment_hz = {step:.12g}. Lower it, or leave it out"
                )
        return self

    @property
    def pulse_s(self) -> float:
        """L/Δf: how long a pulse lasts."""
        return self.waveform.samples / self.array.frequency_increment_hz

    @property
    def reference_sweep(self) -> float:
        """B/Δf: the reference LFM's sweep in cycles per sample."""
        return self._share_of_channel(self.waveform.reference_bandwidth_hz)

    @property
    def passband(self) -> float:
        """The low-pass cut-off in cycles per sample."""
        return self._share_of_channel(self.waveform.passband_hz)

    @property
    def band_edges_hz(self) -> tuple[list[float], list[float]]:
        """The lower edges of the protected bands, and their upper edges."""
        bands = self.protected_bands
        return [band.low_hz for band in bands], [band.high_hz for band in bands]

    def _share_of_channel(self, width_hz: float | None) -> float:
        if width_hz is None:
            return DEFAULT_BANDWIDTH
        return width_hz / self.array.frequency_increment_hz
