"""The captures of a SigMF recording, for sensing."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ..logs.reading import Reading
from ..logs.stream import Chunks, Progress
from ..sigmf_recording import (
    DATA,
    META,
    Recording,
    Segment,
    SigmfError,
    open_sigmf,
    seconds_between,
)
from .names import require_tuning
from .samples import Capture

# A host's time stamps wander this far from the count of samples.
_JITTER_S = 0.05


def sigmf_captures(
    path: Path, head: bytes, reading: Reading, progress: Progress | None
) -> Iterator[Capture]:
    """Yield each run at one tuning. `path` is either file of a pair, or an archive."""
    paired = path.suffix.lower() in (META, DATA) or b"{" in head[:16]
    try:
        with open_sigmf(path, paired=paired) as recording:
            if not recording.captures:
                raise SigmfError(f"{recording.truncation} Copy or record it again.")
            if recording.truncation:
                reading.warn(f"{recording.truncation} What came before the cut is read.")
            if (count := recording.recordings) > 1:
                reading.warn(f"of {count} recordings only the first is read. Unpack the others.")
            tuning, start_s = partial(require_tuning, reading, path.name), 0.0
            first_hz, _ = tuning(recording.rate_hz, recording.captures[0].centre_hz)
            for run in recording.runs(partial(_differ, first_hz)):
                rate_hz, centre_hz = tuning(run.rate_hz, run.centre_hz)
                chunks = _chunks(recording, run, reading, progress)
                start_s = start_s or run.start / rate_hz
                yield Capture(
                    recording.encoding, rate_hz, centre_hz, chunks, reading, start_s, run.started_at
                )
                start_s += (run.stop - run.start) / rate_hz
    except SigmfError as error:
        raise reading.error(str(error)) from error


def _differ(rate_hz: float, run: Segment, capture: Segment) -> bool:
    """Tell whether the receiver was retuned, or paused, before this capture."""
    if capture.centre_hz != run.centre_hz:
        return True
    if (stamped_s := seconds_between(run, capture)) is None:
        return False
    rate_hz = run.rate_hz or rate_hz
    coarse = capture.started_at is not None and not capture.started_at.microsecond
    return abs(stamped_s - (capture.start - run.start) / rate_hz) >= (1 if coarse else _JITTER_S)


def _chunks(
    recording: Recording, run: Segment, reading: Reading, progress: Progress | None
) -> Chunks:
    done = run.start
    try:
        for chunk in recording.chunks(run.start, run.stop):
            yield chunk
            done += len(chunk) // recording.encoding.sample_bytes
            if progress:
                progress(done / recording.captures[-1].stop)
    except SigmfError as error:
        raise reading.error(str(error)) from error
