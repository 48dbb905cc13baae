"""A consumer's side of the lease: the guard's sentry, fed with the design service's messages."""

from dataclasses import dataclass

from ..model.pulse import Design
from ..model.scenario import Array
from ..planning.guard import NOT_LIVE, Lease, Origin, Sentry
from .messages import DesignReport


@dataclass(frozen=True)
class OnAir:
    """A design that may be transmitted."""

    id: str
    design: Design


class Gate(Sentry):
    """Opens only for the newest design, and only while that design's lease runs."""

    report: DesignReport | None = None

    @property
    def sensing(self) -> Origin:
        return self.lease.sensing

    @property
    def not_live(self) -> str | None:
        """Say how the sensing behind the newest lease falls short of live, if it does."""
        return NOT_LIVE.get(self.sensing)

    def take(self, body: object, born: float) -> None:
        """Note a design or a lease that arose at `born`. Anything else is ignored."""
        if isinstance(body, DesignReport):
            self.report = body
        elif isinstance(body, Lease):
            self.take_lease(body, born)

    def current(self, now: float, array: Array | None = None) -> OnAir | None:
        """Return what may be transmitted now, provided that it was made for `array`."""
        report = self.report
        if report is None or report.pulse is None or self.mute_reason(now, array):
            return None
        return OnAir(report.id, report.pulse.design)

    def mute_reason(self, now: float, array: Array | None = None) -> str | None:
        """Say why nothing may be transmitted now, if that is so."""
        if self.report is None:
            return self.stop or "no word from the design service"
        if self.report.pulse is None:
            return self.stop or self.report.reason
        if array is not None and not self.report.pulse.fits(array):
            return self.stop or "the design service is configured for another array"
        return self.objection(self.report.id, now)
