"""Looking for a device without opening it."""

import ctypes
from functools import cache

from .library import Kwargs, load_library
from .testradio import DRIVER, build_test_radio


def parse_arguments(device: str) -> dict[str, str]:
    """Return the keys and values of a SoapySDR device string."""
    pairs = (part.partition("=") for part in device.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def provide_driver(device: str) -> None:
    """Build and load the test radio if a device string names it. That can take some seconds."""
    if parse_arguments(device).get("driver") == DRIVER:
        _load_test_radio()


def find_device(device: str) -> dict[str, str]:
    """Return what the driver says of the device that a string would open: nothing, if none."""
    provide_driver(device)
    return _first_match(device)


@cache
def _load_test_radio() -> None:
    # The search also loads the installed modules, which the library would not do afterwards.
    if not _first_match(f"driver={DRIVER}"):
        library = load_library()
        library.SoapySDR_free(library.SoapySDR_loadModule(bytes(build_test_radio())))


def _first_match(device: str) -> dict[str, str]:
    library, count = load_library(), ctypes.c_size_t()
    found = library.SoapySDRDevice_enumerateStrArgs(device.encode(), count)
    first = found[0] if count.value else Kwargs()
    pairs = zip(first.keys[: first.size], first.values[: first.size], strict=True)
    named = {key.decode(errors="replace"): value.decode(errors="replace") for key, value in pairs}
    library.SoapySDRKwargsList_clear(found, count)
    return named
