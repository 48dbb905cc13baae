"""Pointing a configuration at a log, and placing the array on it."""

import io
import os
import stat
import threading
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from fdanode.config.load import override
from fdanode.config.schema import Config
from fdanode.formats.recording import is_recording, recorded_config
from fdanode.formats.spectrum import read_sweeps
from fdanode.planning.placement import SWEEPS_LOOKED_AT, needs_placing, place_array
from fdanode.sources.occupancy import looks
from fdanode.units import spell_band, spell_frequency

from .log_options import log_overrides

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


def with_log(config: Config, path: str | None, options: Mapping[str, object]) -> Config:
    """Apply a log's path and flags. A recording supplies the radar that an empty file lacks."""
    changes = log_overrides(options)
    if path is not None:
        if not config.model_fields_set and is_recording(path):
            config = recorded_config(path) or config
            config = config.replace(sensing={"detector": config.sensing.detector})
            changes["array.carrier_hz"] = config.array.carrier_hz
            changes["processing.source"] = "simulation"
        changes["sensing.source"] = "log"
        changes["sensing.log.path"] = path if path == "-" else str(Path(path).absolute())
    return override(config, "the command line", changes)


def is_stream(path: str) -> bool:
    """Tell whether a log can be read only once."""
    return path == "-" or Path(path).is_fifo()


def placed(config: Config, stream: "Tee | None" = None) -> tuple[Config, str | None]:
    """Place the array on the log if the configuration does not, and say where it went."""
    settings = config.sensing.log
    if config.sensing.source != "log" or settings.path is None or not needs_placing(config):
        return config, None
    source = io.BufferedReader(stream) if stream else settings.path
    count = 1 if stream or settings.follow else SWEEPS_LOOKED_AT
    first = list(looks(config, islice(read_sweeps(source, settings), count)))
    config = place_array(config, first, settings.path)
    return config, describe_placement(config)


def describe_placement(config: Config) -> str:
    array = config.array
    return (
        f"Placed the array on {spell_band(*array.span_hz)}, a busy part of the log: "
        f"{array.transmitters} channels of {spell_frequency(array.frequency_increment_hz)}."
    )


class Tee(io.RawIOBase):
    """Lets the start of a stream be looked at, and then passes all of it on through a pipe."""

    def __init__(self, path: str) -> None:
        self._source = 0 if path == "-" else os.open(path, os.O_RDONLY)
        self._seen: list[bytes] = []
        self.is_file = stat.S_ISREG(os.fstat(self._source).st_mode)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        self._seen.append(os.read(self._source, len(view)))
        view[: len(self._seen[-1])] = self._seen[-1]
        return len(self._seen[-1])

    def pass_on(self) -> int:
        """Return a descriptor that gives the whole stream."""
        reader, writer = os.pipe()
        threading.Thread(target=self._copy, args=(writer,), name="stdin", daemon=True).start()
        return reader

    def _copy(self, writer: int) -> None:
        with suppress(OSError), os.fdopen(writer, "wb") as pipe:
            data, self._seen = b"".join(self._seen), []
            while data or (data := os.read(self._source, 1 << 16)):
                pipe.write(data)
                pipe.flush()
                data = b""
