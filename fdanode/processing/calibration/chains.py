"""What each transmitter's and receiver's chain does to the signal.

At the radio frequency f, with f₀ the middle of the array's span, a chain multiplies it by

    H(f) = gain · exp(−j2π(f − f₀)·delay)

Only the product of a transmitter's H and a receiver's can be measured. So the gains of each kind
have a mean power of 1, the receivers' delays have a mean of 0, and the delay that all chains share
is counted with the transmitters'.
"""

from dataclasses import dataclass

from ...arrays import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Calibration:
    """The complex gains and the delays of the transmitters (M,) and of the receivers (N,)."""

    tx_gain: ComplexArray
    rx_gain: ComplexArray
    tx_delay_s: FloatArray
    rx_delay_s: FloatArray
    residual_db: float | None = None
    """The share of the reflector's echo that these figures left unexplained, if measured."""
    unix_time_s: float | None = None
    """When it was measured, if known. A radio that was opened later has other phases."""
    oscillator_offset_hz: float = 0.0
    """How fast the still echoes turned, if transmitters and receivers have an oscillator each."""

    @property
    def common_delay_s(self) -> float:
        """The delay that all paths share. A radio's own can be many samples."""
        return float(self.tx_delay_s.mean() + self.rx_delay_s.mean())
