"""The msgpack form of messages, on the bus and in recordings."""

import math
from functools import cache
from typing import Any, TypeVar

import msgspec
import numpy as np

from ..processing.values import Survey
from ..sensing.values import Sweep
from .messages import Order, require
from .topics import TOPICS

PROTOCOL_VERSION = 1

# It must not start with the 0 or 1 of a subscription.
_ORDER = b"switch"
_DTYPES = ("<f4", "<f8", "<c8", "<c16", "<i4", "<i8")

Value = TypeVar("Value")


class MalformedError(ValueError):
    """Bytes that are not a message of this protocol."""


class Envelope(msgspec.Struct, frozen=True):
    """What surrounds every body."""

    version: int
    sender: str
    """New at each start of a publisher."""
    sequence: int
    """Counts from 1 for each sender and topic. A repeated message keeps its number."""
    unix_time_s: float
    """When the news arose, for people. No decision rests on it."""
    clock_s: float
    """When this copy was sent, on the sender's steady clock."""
    age_s: float
    """How old the news was by then."""
    body: msgspec.Raw


def pack(value: object) -> bytes:
    """Return the msgpack form of an envelope or a body."""
    return msgspec.msgpack.encode(value, enc_hook=_pack_numpy)


def unpack(data: bytes | msgspec.Raw, kind: type[Value]) -> Value:
    """Return a value of the given type, checked field by field."""
    try:
        value: Value = _decoder(kind).decode(data)  # type: ignore[arg-type]
    except (msgspec.MsgspecError, ValueError, RecursionError, OverflowError) as error:
        raise MalformedError(str(error)) from error
    return value


def open_message(topic: str, data: bytes) -> tuple[Envelope, object]:
    """Return a message's envelope and its typed body."""
    envelope = unpack(data, Envelope)
    try:
        require(topic in TOPICS, f"unknown topic {topic[:40]!r}")
        require(
            envelope.version == PROTOCOL_VERSION,
            f"protocol version {envelope.version}, but this release speaks {PROTOCOL_VERSION}",
        )
        require(
            math.isfinite(envelope.clock_s + envelope.unix_time_s)
            and 0 <= envelope.age_s < math.inf,
            "its times are not finite",
        )
        body: object = unpack(envelope.body, TOPICS[topic])
        _check_shapes(body)
    except ValueError as error:
        raise MalformedError(str(error)) from error
    return envelope, body


def pack_order(order: Order) -> bytes:
    """Return the one frame that carries an order up a subscriber's connection."""
    return _ORDER + pack(order)


def open_order(frame: bytes) -> Order | None:
    """Return the order in a frame from a subscriber, or None if it is of another kind."""
    return unpack(frame[len(_ORDER) :], Order) if frame.startswith(_ORDER) else None


def _check_shapes(body: object) -> None:
    if isinstance(body, Sweep):
        arrays = (body.frequency_hz, body.level_db, body.bin_width_hz, body.hop, body.burst_db)
        shapes = {array.shape for array in (*arrays, body.quiet_db) if array is not None}
        require(shapes == {(body.frequency_hz.size,)}, "a sweep's arrays differ in length")
    elif isinstance(body, Survey):
        require(
            body.range_doppler.level_db.ndim == body.interference.level_db.ndim == 2
            and body.angle_deg.shape == body.beampattern_db.shape,
            "a survey's arrays have the wrong shapes",
        )


@cache
def _decoder(kind: type) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_unpack_array)


def _pack_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        dtype = value.dtype.newbyteorder("<")
        if dtype.str not in _DTYPES:
            dtype = np.dtype("<i8" if dtype.kind in "iub" else "<f8")
        data = np.ascontiguousarray(value, dtype=dtype)
        return {
            "dtype": dtype.str,
            "shape": data.shape,
            "data": data.reshape(-1).view(np.uint8).data,
        }
    raise NotImplementedError(f"{type(value).__name__} has no place in a message")


class _PackedArray(msgspec.Struct):
    dtype: str
    shape: tuple[int, ...]
    data: bytes


def _unpack_array(_: type, fields: object) -> object:
    packed = msgspec.convert(fields, _PackedArray)
    require(packed.dtype in _DTYPES, f"dtype {packed.dtype[:20]!r} is none of {_DTYPES}")
    require(min(packed.shape, default=-1) >= 0, "an array's shape is empty or negative")
    # The copy is aligned and writable, which compiled code relies on.
    return np.frombuffer(packed.data, packed.dtype).reshape(packed.shape).copy()
