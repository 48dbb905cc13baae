"""Sizes past which input is refused before anything is allocated for it."""

import os

from .errors import InputError

MAX_CONFIG_BYTES = 1_000_000
MAX_TRANSMITTERS = 64
MAX_RECEIVERS = 64
MAX_PULSE_SAMPLES = 16_384
MAX_PROTECTED_BANDS = 256
MAX_SWEEP_BINS = 4_000_000
MAX_MESSAGE_BYTES = 64_000_000
MAX_LINE_BYTES = 64_000_000
# Deflate packs a run of one value about 1000 to 1, and anything with noise in it under 10 to 1.
MAX_PACKING_RATIO = 500
BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def require_plausible_packing(packed_bytes: int, unpacked_bytes: int, what: str) -> None:
    """Refuse a large array that packs so well that it can hold little but one value."""
    if unpacked_bytes > max(MAX_MESSAGE_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise InputError(
            f"{what} would unpack from {packed_bytes / 1e6:.1f} MB to {unpacked_bytes / 1e6:.0f} "
            f"MB, over the limit of {MAX_PACKING_RATIO} to 1, so it holds little but zeros. "
            "Check the recording, or save it without compression."
        )


def allowed_memory() -> int:
    """Return the bytes that one job may take: half of the machine's."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2


def require_memory(needed_bytes: float, what: str, cure: str) -> None:
    """Refuse work that would take more than half of the machine's memory."""
    allowed = allowed_memory()
    if needed_bytes > allowed:
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:.1f} GB of memory, but the limit is half of "
            f"this machine's, {allowed / 1e9:.1f} GB. {cure}"
        )
