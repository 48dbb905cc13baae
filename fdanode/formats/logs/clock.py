"""Recorded time stamps, and the steady clock made from them."""

import re
from collections import deque
from datetime import UTC, date, datetime, time, timedelta

Stamp = tuple[datetime, bool]
"""A recorded time, and whether its date is certain."""

# Daylight saving moves a clock by an hour, so a first step of nearly that is no interval.
_LONGEST_FIRST_STEP_S = 3000
_JUMP_IN_STEPS = 10
_SHORTEST_JUMP_S = 5
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAY = rf"(\d{{1,4}})[-/.](\d\d?(?! )|{'|'.join(_MONTHS)})[-/. ](\d{{1,4}})"
_DATE = re.compile(_DAY)
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_IN_TEXT = re.compile(
    rf"(?:({_DAY})\D{{1,3}})?(?<![\d:])(\d\d?:\d\d:\d\d(?:\.\d+)?"
    r"(?: ?[AP]M|Z| UTC|[-+]\d\d:\d\d)?)"
)
_SOME_DAY = date(2000, 1, 1)


class Clock:
    """Starts at 0 and follows the stamps, but takes a usual step wherever they jump."""

    def __init__(self, nominal_s: float) -> None:
        self._usual_s = nominal_s
        self._longest_s = float(_LONGEST_FIRST_STEP_S)
        self._steps: deque[float] = deque(maxlen=5)
        self._last: datetime | None = None
        self._now_s: float | None = None

    def advance(self, stamp: datetime | None) -> float:
        """Return the time of the next sweep."""
        last, self._last = self._last, stamp
        if self._now_s is None:
            self._now_s = 0.0
        elif stamp is None or last is None or stamp.tzinfo != last.tzinfo:
            self._now_s += self._usual_s
        else:
            step_s = (stamp - last).total_seconds()
            self._now_s += step_s if 0 <= step_s <= self._longest_s else self._usual_s
            if step_s > 0 and self._steps.count(step_s) != self._steps.maxlen:
                self._learn(step_s)
        return self._now_s

    def _learn(self, step_s: float) -> None:
        self._steps.append(step_s)
        if len(self._steps) > 1 or step_s <= self._longest_s:
            self._usual_s = sorted(self._steps)[(len(self._steps) - 1) // 2]
            self._longest_s = max(_JUMP_IN_STEPS * self._usual_s, _SHORTEST_JUMP_S)


def parse_stamp(day: str, time_of_day: str) -> Stamp | None:
    """Read a date and a time as a logger or a spreadsheet spells them, or return None."""
    day, time_of_day = day.strip(), time_of_day.strip()
    try:
        if day[4:5] == "-" and time_of_day[2:3] == time_of_day[5:6] == ":":
            return datetime.fromisoformat(f"{day}T{time_of_day}"), True
    except ValueError:
        pass
    try:
        if re.fullmatch(r"\d{9,10}(\.\d*)?", day):
            return datetime.fromtimestamp(float(day), UTC), True
        if not (match := _TIME.fullmatch(time_of_day)):
            return None
        hour = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
        seconds = timedelta(seconds=float((match[3] or "0").replace(",", ".")))
        when, certain = _parse_date(day)
        return datetime.combine(when, time(hour, int(match[2]))) + seconds, certain
    except (ValueError, OverflowError):
        return None


def stamp_in(heading: list[str]) -> Stamp | None:
    """Return the time that a heading gives within a few lines of its end."""
    found = _IN_TEXT.findall("\n".join(heading[-6:]))
    return parse_stamp(found[-1][0], found[-1][-1].replace(" UTC", "Z")) if found else None


def _parse_date(text: str) -> tuple[date, bool]:
    """Take a doubtful date as day first. If that is wrong, the clock absorbs a jump at midnight."""
    if not (match := _DATE.match(text)):
        return _SOME_DAY, False
    named = not match[2].isdigit()
    first, third = int(match[1]), int(match[3])
    second = _MONTHS.index(match[2]) + 1 if named else int(match[2])
    if len(match[1]) == 4:
        return date(first, second, third), True
    year = third + 2000 * (third < 100)
    if second > 12:
        return date(year, first, second), True
    return date(year, second, first), named or first > 12 or first == second or "." in text
