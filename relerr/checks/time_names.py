"""What a column's name says about its being a follow-up time or a status.

A name counts only if every word of it is known here. So `os_months` and `vital_status` count, and
`days_since_last_purchase`, `marital_status` and `died_in_30_days` do not.
"""

import re
from enum import Enum, auto

from relerr.core.names import words_in

_UNITS = "time|times|days|weeks|months|years|yrs|duration"
_ENDPOINTS = "os|pfs|dfs|rfs|efs|dss|pfi|overall|surv|survival|fu|followup|follow"
_EVENTS = (
    "event|died|dead|death|deceased|alive|survived|relapsed?|recurrence|recurred|progression"
    "|progressed|failed|failure|cens|censor|censored|censoring|cnsr|churn|churned|cancell?ed"
    "|attrition|exited|retained"
)
_TIME_TO = "tt[defp]|td"  # short for the time to death, an event, failure or progression
_RELATION = "tenure|lifetime|subscribed|subscription|membership|customer|member|service|account"
_TIME_FILLERS = "to|until|in|of|as|up|free|obs|observed|study|at|risk"
_STATUS_FILLERS = "is|has|had|flag|ind|indicator|obs|observed|vital|customer"
# Names such as rfstime and fustat, which are written without a break.
_JOINED = re.compile(
    f"({_ENDPOINTS}|{_EVENTS}|obs|[fs])({_UNITS}|status|stat|event)|({_UNITS})(to)({_EVENTS})"
)


class TimeName(Enum):
    FOLLOW_UP = auto()  # os_months and time_to_death can be nothing else
    BARE = auto()  # time and days seldom are, beside a status
    TENURE = auto()  # it may be counted up to the treatment, or up to the end
    OTHER = auto()


def time_name(name: str | None) -> TimeName:
    words = _words(name)
    if not _all_are(words, _UNITS, _ENDPOINTS, _EVENTS, _TIME_TO, _RELATION, _TIME_FILLERS):
        return TimeName.OTHER
    if not _any_is(words, _UNITS, _TIME_TO, "tenure|lifetime"):
        return TimeName.OTHER
    if _any_is(words, _ENDPOINTS, _EVENTS):
        return TimeName.FOLLOW_UP
    return TimeName.TENURE if _any_is(words, _RELATION) else TimeName.BARE


def is_status_name(name: str | None, time: str | None) -> bool:
    """Beside the `time` OS_months, plain OS is a status too."""
    words = _words(name)
    if _any_is(words, _ENDPOINTS) and set(words) < set(_words(time)):
        return not _any_is(words, _UNITS)
    known = _all_are(words, _EVENTS, "status|stat", _ENDPOINTS, _STATUS_FILLERS)
    return known and _any_is(words, _EVENTS, "status|stat")


def are_status_labels(labels: list[str]) -> bool:
    """As "Dead" and "Alive" are, but not "single" and "married" under the name status."""
    return any(_any_is(words_in(label)[-1:], _EVENTS) for label in labels)


def _words(name: str | None) -> list[str]:
    words: list[str] = []
    for word in words_in(name):
        joined = _JOINED.fullmatch(word)
        # The one letter in ftime and fstat adds nothing.
        words += [part for part in joined.groups() if part and part[1:]] if joined else [word]
    return words


def _all_are(words: list[str], *patterns: str) -> bool:
    return all(re.fullmatch("|".join(patterns), word) for word in words)


def _any_is(words: list[str], *patterns: str) -> bool:
    return any(re.fullmatch("|".join(patterns), word) for word in words)
