"""Loading libSoapySDR, and the signatures of the functions that are used."""

import ctypes
import ctypes.util
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t
from ctypes import c_void_p as pointer
from functools import cache
from typing import Any

from ...errors import InputError

_ABI = "0.8"
_NAMES = (f"libSoapySDR.so.{_ABI}", "libSoapySDR.so")
_INSTALL = (
    "On Debian or Ubuntu, run `sudo apt install --no-install-recommends libsoapysdr0.8` with your "
    "radio's module: soapysdr0.8-module-uhd and uhd-host for a USRP, which then needs "
    "`sudo uhd_images_downloader`. Nothing is needed in the venv."
)


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


_CHANNEL = (pointer, c_int, c_size_t)
_STREAM = (pointer, pointer)
# The result and the arguments of each SoapySDRDevice_* function, as in SoapySDR/Device.h.
_DEVICE_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
    "makeStrArgs": (pointer, c_char_p),
    "enumerateStrArgs": (POINTER(Kwargs), c_char_p, POINTER(c_size_t)),
    "unmake": (c_int, pointer),
    "getDriverKey": (pointer, pointer),
    "getHardwareKey": (pointer, pointer),
    "getNumChannels": (c_size_t, pointer, c_int),
    "hasHardwareTime": (c_bool, pointer, c_char_p),
    "getHardwareTime": (c_longlong, pointer, c_char_p),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getNativeStreamFormat": (pointer, *_CHANNEL, POINTER(c_double)),
    "getGainRange": (Range, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getFrequencyRange": (POINTER(Range), *_CHANNEL, POINTER(c_size_t)),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(Kwargs)),
    "getFrequency": (c_double, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getSampleRateRange": (POINTER(Range), *_CHANNEL, POINTER(c_size_t)),
    "getBandwidthRange": (POINTER(Range), *_CHANNEL, POINTER(c_size_t)),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "listChannelSensors": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "readChannelSensor": (pointer, *_CHANNEL, c_char_p),
    "setupStream": (pointer, pointer, c_int, c_char_p, pointer, c_size_t, POINTER(Kwargs)),
    "closeStream": (c_int, *_STREAM),
    "getStreamMTU": (c_size_t, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "readStream": (c_int, *_STREAM, pointer, c_size_t, pointer, pointer, c_long),
    "writeStream": (c_int, *_STREAM, pointer, c_size_t, pointer, c_longlong, c_long),
    "readStreamStatus": (c_int, *_STREAM, pointer, pointer, pointer, c_long),
}
_OTHER_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_getLibVersion": (c_char_p,),
    "SoapySDR_loadModule": (pointer, c_char_p),
    "SoapySDRKwargsList_clear": (None, pointer, c_size_t),
    "SoapySDR_free": (None, pointer),
    "SoapySDRStrings_clear": (None, pointer, c_size_t),
}


@cache
def load_library() -> ctypes.CDLL:
    """Return libSoapySDR, or raise `InputError` that says how to install it."""
    library = _find()
    library.SoapySDR_getABIVersion.restype = c_char_p
    abi = library.SoapySDR_getABIVersion().decode()
    if abi.partition("-")[0] != _ABI:
        raise InputError(f"SoapySDR {abi} is installed, but {_ABI} is needed. {_INSTALL}")
    named = {f"SoapySDRDevice_{name}": types for name, types in _DEVICE_FUNCTIONS.items()}
    for name, (result, *arguments) in (named | _OTHER_FUNCTIONS).items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def library_version() -> str:
    return str(load_library().SoapySDR_getLibVersion().decode())


def _find() -> ctypes.CDLL:
    for name in _NAMES:
        try:
            return ctypes.CDLL(name)
        except OSError:
            continue
    try:
        return ctypes.CDLL(ctypes.util.find_library("SoapySDR") or _NAMES[0])
    except OSError as error:
        raise InputError(f"The SoapySDR library is not installed. {_INSTALL}") from error
