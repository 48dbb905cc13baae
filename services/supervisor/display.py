"""The terminal view of a running node: a live panel on a terminal, and plain lines elsewhere."""

import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from fdanode.model.bands import density_db
from fdanode.model.pulse import Design
from fdanode.model.scenario import Array
from fdanode.protocol.air import Air
from fdanode.protocol.echoes import DetectionReport
from fdanode.protocol.messages import DesignReport, OccupancyReport
from fdanode.sensing.picture import touched
from fdanode.sensing.values import Band
from fdanode.units import spell_band, spell_frequency, spell_range, spell_speed

from ..bus.subscriber import Received
from ..bus.view import NodeView
from ..terminal.console import plain
from ..terminal.summary import text_console

STATE_STYLES = {"ok": "green", "starting": "yellow", "finished": "cyan", "stopped": "cyan"}

_AIR_STYLES = {
    "TRANSMIT": "bold black on green",
    "MUTED": "bold white on red",
    "LISTENING": "bold black on cyan",
    "NO RADIO": "bold black on cyan",
    "UNKNOWN": "bold black on yellow",
}
_REFRESH_S = 0.2
_DETECTIONS_S = 1.0
_MOST_LISTED = 6
_BARS = " ▁▂▃▄▅▆▇█"


class Display:
    """Shows changes of occupancy, each design and the detections."""

    def __init__(self, stack: ExitStack, *, to_stderr: bool) -> None:
        self._console, self._errors = text_console(stderr=to_stderr), text_console(stderr=True)
        self._live: Live | None = None
        if self._console.is_terminal and not self._console.is_dumb_terminal:
            self._live = stack.enter_context(Live(console=self._console, auto_refresh=False))
        self._events: deque[Text] = deque(maxlen=8)
        self._bands: list[Band] | None = None
        self._air_state: str | None = None
        self._refresh_at = self._detections_at = -math.inf

    def say(self, line: str) -> None:
        self._console.print(plain(line), soft_wrap=True)

    def log(self, line: str) -> None:
        """Show a warning so that it stays."""
        console = self._console if self._live else self._errors
        console.print(plain(line), style="yellow", soft_wrap=True)

    def show(self, view: NodeView, messages: Sequence[Received], now: float) -> None:
        for message in sorted(messages, key=lambda message: message.born):
            body = message.body
            if isinstance(body, OccupancyReport) and not body.outage:
                self._note_occupancy(body, view.config.array)
            elif isinstance(body, DesignReport) and (body.pulse or not _starting(view, now)):
                self._event(_describe_design(body), "" if body.pulse else "red")
            elif isinstance(body, DetectionReport) and not self._live and now > self._detections_at:
                self._detections_at = now + _DETECTIONS_S
                self._event(f"targets   {_describe_detections(body)}", "")
        air = view.air(now)
        if air.state != self._air_state and view.status("radio"):
            self._air_state = air.state
            self._event(f"radio     {air.label}: {air.reason}", "")
        if self._live and now >= self._refresh_at:
            self._refresh_at = now + _REFRESH_S
            self._live.update(self._panel(view, now), refresh=True)

    def _note_occupancy(self, report: OccupancyReport, array: Array) -> None:
        bands = [band for band in report.bands if array.overlaps(band.low_hz, band.high_hz)]
        known = self._bands
        if (
            known is None
            or len(known) != len(bands)
            or any(
                max(abs(old.low_hz - new.low_hz), abs(old.high_hz - new.high_hz))
                > array.width_hz / 100
                for old, new in zip(known, bands, strict=True)
            )
        ):
            self._bands = bands
            listed = _listed([spell_band(band.low_hz, band.high_hz) for band in bands])
            self._event(f"occupied  {listed}", "cyan")

    def _event(self, line: str, style: str) -> None:
        line = f"{time.strftime('%H:%M:%S')}  {line}"
        if self._live:
            self._events.append(Text(plain(line), style, no_wrap=True, overflow="ellipsis"))
        else:
            self.say(line)

    def _panel(self, view: NodeView, now: float) -> RenderableType:
        array, on_air = view.config.array, view.gate.current(now)
        sent = on_air if view.air(now).sending else None
        width = max(min(self._console.width, 130) - 11, 20)
        table = Table.grid(padding=(0, 1))
        table.add_column(style="bold", width=10)
        table.add_column(no_wrap=True, overflow="ellipsis", max_width=width)
        low, high = map(spell_frequency, array.span_hz)
        table.add_row("", Text(low + high.rjust(width - len(low)), "dim"))
        table.add_row("occupied", Text(_occupied_row(view.occupancy, array, width), "red"))
        radiated = _radiated_row(sent.design, width) if sent else ""
        table.add_row("radiated" if view.has_radio else "designed", Text(radiated, "green"))
        found = _describe_detections(view.detections) if view.detections and sent else ""
        table.add_row("targets", Text(found))
        for service in view.services(now):
            state = (f"{service.state:9}", STATE_STYLES.get(service.state, "red"))
            table.add_row(Text(service.name, "dim"), Text.assemble(state, plain(service.detail)))
            if service.name == "radio" and service.counters:
                counts = (f"{name.replace('_', ' ')} {n}" for name, n in service.counters.items())
                table.add_row("", Text(plain(", ".join(counts)), "dim", no_wrap=False))
        return Group(
            Text(), headline(view, view.air(now), now), Text(), table, Text(), *self._events
        )


def headline(view: NodeView, air: Air, now: float) -> Text:
    """Return the state of the air, with the design's figures or the reason for silence."""
    report, figures = view.sent(air), view.assessment
    if air.state == "no_radio" and not (air.sending or air.mute) and _starting(view, now):
        waiting = " nothing is sent until the solver has loaded"
        return Text.assemble((" STARTING ", "bold black on yellow"), waiting)
    words, cautions = air.reason, []
    if report:
        words = f"design {report.id}, SINR {report.sinr_db or 0:.2f} dB"
        if figures and figures.bound_db is not None:
            words += f" (bound {figures.bound_db:.2f})"
        if report.relaxation:
            words += f", limits loosened: {report.relaxation}"
        cautions = [view.gate.not_live] if view.gate.not_live else []
    if air.mute and str(air.mute) not in words:
        cautions.append(str(air.mute))
    output = view.status("output")
    if output and output.air and output.air.state == "transmitting":
        cautions += ["the raw output carries pulses"] * (view.service("output", now).state == "ok")
    cautions += ["the echoes are simulated"] * air.simulated
    badge = f" {air.label:^8} ", _AIR_STYLES[air.label]
    remarks = plain("".join(f"; {caution}" for caution in cautions)), "yellow"
    return Text.assemble(badge, " ", plain(words), remarks)


def _starting(view: NodeView, now: float) -> bool:
    design = view.service("design", now)
    return bool(design.pid) and design.state == "starting"


def _describe_design(report: DesignReport) -> str:
    if report.pulse is None:
        return f"MUTED     {report.reason}"
    loosened = f"; limits loosened: {report.relaxation}" if report.relaxation else ""
    return (
        f"{'design' if report.finished else 'quick':9} SINR {report.sinr_db or 0:5.2f} dB, "
        f"solved in {(report.solve_s or 0) * 1e3:4.0f} ms: {report.reason}{loosened}"
    )


def _describe_detections(report: DetectionReport) -> str:
    return "simulated: " * (report.origin == "simulation") + _listed(
        [
            f"{spell_range(found.range_m)} {spell_speed(found.velocity_mps)} {found.sinr_db:.0f} dB"
            for found in sorted(report.detections, key=lambda found: found.range_m)
        ]
    )


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return " | ".join(items[:_MOST_LISTED]) + more if items else "none"


def _occupied_row(report: OccupancyReport | None, array: Array, width: int) -> str:
    edges = np.linspace(*array.span_hz, width + 1)
    cells = np.full(width, "?")
    if report:
        cells[touched(report.observed, edges)] = "·"
        cells[touched(report.bands, edges)] = "█"
    return "".join(cells)


def _radiated_row(design: Design, width: int) -> str:
    heights = np.interp(density_db(design, width), (-27, 5), (0, len(_BARS) - 1))
    return "".join(_BARS[round(height)] for height in heights)
