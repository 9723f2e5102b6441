"""An effect on a time to an event, in the outcome's own terms."""

from relerr.core.follow_up import Endpoint
from relerr.inference.statistics import Interval
from relerr.render.numbers import interval, number


def subject(endpoint: Endpoint) -> str:
    """What follows "the average effect", where the amount does not say it."""
    return "" if _is_counted(endpoint) else f" on {endpoint.outcome}"


def amount(endpoint: Endpoint, effect: Interval) -> str:
    """Such as "41 more event-free days in the first five years (12 to 70)"."""
    estimate, low, high = effect
    if endpoint.target == "survival":
        ends = interval(100 * low, 100 * high)
        return f"{number(100 * estimate)} percentage points ({ends})"
    if not _is_counted(endpoint):
        return f"{number(estimate)} ({interval(low, high)})"
    ends = interval(*sorted([abs(low), abs(high)]))
    if low < 0 < high:
        ends = f"{number(-low)} fewer to {number(high)} more"
    side = "fewer" if estimate < 0 else "more"
    return f"{number(abs(estimate))} {side} {endpoint.measure} ({ends})"


def _is_counted(endpoint: Endpoint) -> bool:
    return endpoint.target == "rmst" and endpoint.unit is not None
