"""Whether the advised policy's value rests on rows that lack an arm."""

from collections.abc import Iterator

from relerr.checks.diagnostic import Diagnostic
from relerr.checks.support import MOST_EXPOSURE
from relerr.decisions.appraisal import Appraisal


def check_advice(advised: Appraisal) -> Iterator[Diagnostic]:
    figures = (advised.value, advised.lift)
    if any(each.exposure > MOST_EXPOSURE * each.std_error for each in figures):
        yield Diagnostic(
            "clipped_propensity",
            "What the advice earns depends on rows with a propensity near 0 or 1, hardly any of "
            "which are in the unlikely arm. There the estimate rests on a model's guess, so its "
            "range may well miss. Leave out the rows that could only be in one arm, or use "
            "population=overlap.",
        )
