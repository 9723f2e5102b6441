"""Times to an event, and what is measured of them. The words are those of grf."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.names import words_in

_UNITS = ("hour", "day", "week", "month", "year")
_IN_A_YEAR = {"day": (365, 365.25), "week": (52,), "month": (12,)}
_COUNTS = ("", "two ", "three ", "four ", "five ", "six ", "seven ", "eight ", "nine ", "ten ")


@dataclass(frozen=True)
class Endpoint:
    """What is measured of a time T: min(T, horizon) for "rmst", and T > horizon for "survival".

    The names are those of the user's columns, if they had any.
    """

    target: str
    horizon: float
    time_name: str | None = None
    event_name: str | None = None

    @property
    def without_event(self) -> float:
        """What is measured of a row that passes the horizon."""
        return 1.0 if self.target == "survival" else self.horizon

    @property
    def unit(self) -> str | None:
        """Such as "day", if the name of the times says so."""
        words = words_in(self.time_name)
        found = [unit for unit in _UNITS if unit in words or f"{unit}s" in words]
        return found[0] if len(found) == 1 else None

    @property
    def period(self) -> str:
        """Such as "in the first five years", or "up to time 1,825" if the unit is not known."""
        horizon = f"{self.horizon:,.10g}"
        if self.unit is None:
            return f"up to time {horizon}"
        for length in _IN_A_YEAR.get(self.unit, ()):
            years = round(self.horizon / length)
            if 1 <= years <= len(_COUNTS) and abs(self.horizon - years * length) <= 0.5:
                return f"in the first {_COUNTS[years - 1]}year{'' if years == 1 else 's'}"
        if self.horizon == 1:
            return f"in the first {self.unit}"
        return f"in the first {horizon} {self.unit}s"

    @property
    def measure(self) -> str:
        """What an effect is a difference in, to follow "the" or to label an axis."""
        if self.target == "survival":
            return f"chance of no event {self.period}"
        time = "time" if self.unit is None else f"{self.unit}s"
        return f"event-free {time} {self.period}"

    @property
    def outcome(self) -> str:
        """The `measure` where a sentence would have the outcome's name."""
        return f"the {self.measure}" if self.target == "survival" else self.measure

    @property
    def total(self) -> str:
        """What the `measure` comes to when it is added up over rows."""
        return f"rows with no event {self.period}" if self.target == "survival" else self.measure

    @property
    def one_unit(self) -> str:
        if self.target == "survival":
            return f"a row with no event {self.period}"
        return f"one event-free {self.unit or 'unit of time'}"

    @property
    def settings(self) -> str:
        return f"horizon={self.horizon:.10g} and target={self.target}"


def outcome_words(name: str | None, endpoint: Endpoint | None) -> str:
    """What a treatment raises or lowers."""
    return (name or "the outcome") if endpoint is None else endpoint.outcome


def total_words(name: str | None, endpoint: Endpoint | None) -> str:
    """What an amount that is no money is in."""
    return (name or "the outcome") if endpoint is None else endpoint.total


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row's observed time, not cut at the horizon, and whether it ended in the event.

    On a tie the event comes first, so a row that is censored at a time has passed it. Once the
    hazards are fitted, `unseen` has three rows: the time from which such a row is hardly ever
    followed; its chance of no event by then, which is 0 if there is no such time; and about the
    standard deviation of its outcome from then on.
    """

    times: Array
    events: Array
    endpoint: Endpoint
    unseen: Array | None = None

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: Any) -> "FollowUp":
        unseen = None if self.unseen is None else self.unseen[:, rows]
        return FollowUp(self.times[rows], self.events[rows], self.endpoint, unseen)

    @property
    def cut_times(self) -> Array:
        return np.minimum(self.times, self.endpoint.horizon)

    @property
    def failed(self) -> Array:
        """Marks the rows whose event came by the horizon."""
        return self.events & (self.times <= self.endpoint.horizon)

    @property
    def censored(self) -> Array:
        """Marks the rows that were lost before the horizon, so that their outcome is not known."""
        return ~self.events & (self.times < self.endpoint.horizon)

    @property
    def observed(self) -> Array:
        """The outcome that the endpoint measures. For a censored row, it is what was seen of it."""
        if self.endpoint.target == "survival":
            return (~self.failed).astype(float)
        return self.cut_times

    @property
    def recorded(self) -> Array:
        """The outcome as if no censored row had the event, so that only events stand out."""
        return np.where(self.censored, self.endpoint.without_event, self.observed)

    def hazard(self, is_case: Array) -> tuple[Array, Array]:
        """The times of the `failed` or of the `censored` rows, and the Kaplan–Meier hazards."""
        times, counts = np.unique(self.times[is_case], return_counts=True)
        later = len(self) - np.searchsorted(np.sort(self.times), times, "right")
        tied = np.sort(self.times[~self.events & ~is_case])  # these pass an event at their time
        later += np.searchsorted(tied, times, "right") - np.searchsorted(tied, times)
        return times, counts / (counts + later)
