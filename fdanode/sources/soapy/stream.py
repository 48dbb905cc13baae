"""A stream of complex64 samples. Each call is one call of the driver, so it may be partial."""

import ctypes

from ...arrays import ComplexArray

TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(
    -1, -8, -1
)
REPLUG = "Check its cable and its power, and plug it in again."

_END_BURST, _HAS_TIME = 2, 4


class Stream:
    """One thread at a time may use it. Buffers are complex64 (channels, samples), in C order."""

    def __init__(self, library: ctypes.CDLL, device: int, handle: int, channels: int) -> None:
        self.channels = channels
        self._library, self._handles = library, (device, handle)
        self._rows = (ctypes.c_void_p * channels)()
        self._flags, self._time_ns = ctypes.c_int(), ctypes.c_longlong()
        self._results = ctypes.byref(self._flags), ctypes.byref(self._time_ns)
        self._mask = ctypes.byref(ctypes.c_size_t())
        self._buffer: ComplexArray | None = None
        self._starts: list[int] = []
        self._active = False

    @property
    def transfer(self) -> int:
        """The samples that the driver moves at once."""
        return int(self._library.SoapySDRDevice_getStreamMTU(*self._handles))

    def start(self, time_ns: int | None = None) -> int:
        """Start at a time on the device's clock, or at once. Returns 0 or an error code."""
        flags = 0 if time_ns is None else _HAS_TIME
        code = self._library.SoapySDRDevice_activateStream(*self._handles, flags, time_ns or 0, 0)
        self._active = code == 0
        return int(code)

    def stop(self) -> None:
        if self._active:
            self._active = False
            self._library.SoapySDRDevice_deactivateStream(*self._handles, 0, 0)

    def close(self) -> None:
        self.stop()
        self._library.SoapySDRDevice_closeStream(*self._handles)

    def read(self, buffer: ComplexArray, first: int, timeout_s: float) -> tuple[int, int | None]:
        """Fill from column `first` on. Returns a count or an error code, and the first's time."""
        count, self._flags.value = self._aim(buffer, first), 0
        code = self._library.SoapySDRDevice_readStream(
            *self._handles, self._rows, count, *self._results, round(timeout_s * 1e6)
        )
        return code, self._time()

    def write(
        self, buffer: ComplexArray, first: int, time_ns: int, timeout_s: float, *, ends: bool
    ) -> int:
        """Queue columns from `first` on for a time. Returns a count or an error code.

        There is no write without a time: the device would send it whenever it came, which after a
        stall could be past the end of a lease.
        """
        count, self._flags.value = self._aim(buffer, first), _HAS_TIME | _END_BURST * ends
        code = self._library.SoapySDRDevice_writeStream(
            *self._handles, self._rows, count, self._results[0], time_ns, round(timeout_s * 1e6)
        )
        return int(code)

    def status(self) -> tuple[int, int | None]:
        """Return the code and time of the next report on what was written, without waiting."""
        self._flags.value = 0
        code = self._library.SoapySDRDevice_readStreamStatus(
            *self._handles, self._mask, *self._results, 0
        )
        return code, self._time()

    def _time(self) -> int | None:
        return self._time_ns.value if self._flags.value & _HAS_TIME else None

    def _aim(self, buffer: ComplexArray, first: int) -> int:
        """Point at a column of each row, and return how many columns are left."""
        if buffer is not self._buffer:
            if (
                buffer.dtype != "c8"
                or not buffer.flags.c_contiguous
                or len(buffer) != len(self._rows)
            ):
                raise TypeError("A buffer is complex64 (channels, samples), in C order.")
            self._buffer, self._starts = buffer, [row.ctypes.data for row in buffer]
        self._rows[:] = [start + 8 * first for start in self._starts]
        return int(buffer.shape[1] - first)
