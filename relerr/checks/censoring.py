"""Times to an event: a horizon that few rows reach, and an event or an effect that is misread."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relerr.checks.diagnostic import Diagnostic, listed
from relerr.core.arrays import Array
from relerr.core.follow_up import FollowUp
from relerr.core.names import words_in
from relerr.core.scaling import standardised
from relerr.inference.scores import Scores
from relerr.nuisance.censoring import RARELY_FOLLOWED
from relerr.tables.arms import Arms
from relerr.tables.times import FEWEST_REACHING, horizon_for, reversal_sign

_FEW_REACHING = 0.02  # of an arm
_MOST_UNSEEN = 0.03  # of an arm, without a note
_MOST_MOVED = 1.5  # standard errors, by an error of one standard deviation in the unseen outcomes
_SETS_FOLLOW_UP = 0.5  # a correlation
_SHORT = 0.05  # of the median time
_PILED = 0.05  # of all rows, with the event at the very longest time
_NO_EVENT = {"censored", "censor", "censoring", "cnsr", "alive", "active", "survived", "retained"}
_WELCOME = ("recover", "discharg", "conver", "purchas", "bought", "healed", "cure", "remiss")
_RATIO_NAMES = {"hr", "ratio"}
_USUAL_RATIOS, _LIKELY_RATIOS = (0.25, 4.0), (0.5, 1.5)  # for the median
_ERRORS, _ERRORS_ALONE = 2.5, 3.0  # the second where the values look like no ratios


class _Thin(NamedTuple):
    """What is wrong in one arm, and the longest horizon at which it would not be."""

    is_note: bool
    most: float
    finding: str


def check_follow_up(
    follow_up: FollowUp, treatment: Array, outcome: Array, arms: Arms, cause: str | None = None
) -> Iterator[Diagnostic]:
    """`outcome` allows for censoring. `cause` is a covariate that limits the follow-up."""
    if reversed_event := list(_reversed_event(follow_up)):
        yield from reversed_event
        return
    horizon, usual = follow_up.endpoint.horizon, np.median(follow_up.times)
    if horizon < _SHORT * usual:
        yield Diagnostic(
            "short_horizon",
            f"horizon={horizon:.10g} is short beside the median time, {usual:.4g}. Check that "
            "both are in the same unit.",
            is_note=True,
        )
    in_arms = {
        label: own
        for arm, label in enumerate([arms.control, *arms.treated])
        if (own := treatment == arm).any()
    }
    found = [
        _thin_horizon(follow_up.take(own), outcome[own], f"the arm {label!r}")
        for label, own in in_arms.items()
    ]
    if thin := min(filter(None, found), default=None):
        shorter = horizon_for(follow_up.times, treatment, thin.most)
        fix = f"These rows would support {shorter}."
        risk = "" if thin.is_note else ", and the intervals may miss"
        if cause is not None:
            fix = (
                f"{cause!r} mostly sets how long a row is followed. If it has no bearing on the "
                f"event, leave it out of the covariates. With it, these rows would support "
                f"{shorter}."
            )
        yield Diagnostic(
            "thin_horizon",
            f"{thin.finding} That part of the effect rests on a model's guess{risk}. {fix}",
            thin.is_note,
        )


def cause_of_censoring(follow_up: FollowUp, covariates: Array, names: Sequence[str]) -> str | None:
    """The covariate, such as a date of entry, that goes with being hardly ever followed."""
    if follow_up.unseen is None or not len(names):
        return None
    unseen = standardised(1.0 * (follow_up.unseen[1] > 0))
    strengths = np.abs(unseen @ standardised(covariates)) / len(unseen)
    return names[int(np.argmax(strengths))] if strengths.max() > _SETS_FOLLOW_UP else None


def _thin_horizon(own: FollowUp, outcome: Array, name: str) -> _Thin | None:
    """For the rows of one arm."""
    horizon, found = own.endpoint.horizon, None
    if own.unseen is not None and (share := own.unseen[1].mean()) > _MOST_UNSEEN:
        starts, chances, spreads = own.unseen[:, np.argsort(own.unseen[0])].astype(float)
        error = outcome.std() * np.sqrt(2 / len(own))  # of a difference from a like arm
        is_too_many = np.cumsum(chances) > _MOST_UNSEEN * len(own)
        found = _Thin(
            bool(np.mean(chances * spreads) <= _MOST_MOVED * error),
            float(starts[np.argmax(is_too_many)]) or horizon,
            f"About {share:.0%} of {name} would be free of the event at a time before "
            f"horizon={horizon:.10g} to which under {RARELY_FOLLOWED:.0%} of such rows are "
            "followed.",
        )
    reaching, lost = int(np.sum(own.times >= horizon)), int(own.censored.sum())
    followed = np.prod(1 - own.hazard(own.censored)[1])
    # Where events took the others, little is left to know.
    if reaching >= max(FEWEST_REACHING, _FEW_REACHING * len(own)) or followed >= 0.5:
        return found
    return _Thin(
        False,
        horizon if found is None else found.most,
        f"Only {reaching:,} of the {len(own):,} rows of {name} reach horizon={horizon:.10g}, and "
        f"{lost:,} are censored before it.",
    )


def _reversed_event(follow_up: FollowUp) -> Iterator[Diagnostic]:
    name, last = follow_up.endpoint.event_name, follow_up.times == follow_up.times.max()
    words = set(words_in(name))
    if _NO_EVENT & words and not {"not", "no"} & words:
        sign = f"The name {name!r} suggests that 1 marks a row without the event"
    elif last.sum() > max(FEWEST_REACHING, _PILED * len(last)) and follow_up.events[last].all():
        sign = f"All {last.sum():,} rows with the longest time have the event, which is unusual"
    elif found := reversal_sign(follow_up):
        sign = found
    else:
        return
    yield Diagnostic(
        "reversed_event",
        f"{sign}. event= must be 1 where the event happened, and 0 where the row was censored. If "
        "yours is the other way round, every figure is wrong: give 1 minus it.",
    )


def check_direction(follow_up: FollowUp, better: str) -> Iterator[Diagnostic]:
    """A death is a bad outcome, but the time without one is a good one."""
    name = follow_up.endpoint.event_name
    is_welcome = any(word.startswith(_WELCOME) for word in words_in(name))
    if better == "lower" and not is_welcome:
        yield Diagnostic(
            "event_direction",
            "With event=, better=lower means that the event should come sooner, as a recovery "
            "should. If it is a death, a relapse or churn, the advice and the rankings are the "
            "wrong way round: leave better= out. If sooner is meant, a name for the event such as "
            "'recovered' ends this warning.",
        )
    elif better == "higher" and is_welcome:
        yield Diagnostic(
            "event_direction",
            f"The advice and the rankings take it that {name!r} should come later. If it should "
            "come sooner, add better=lower.",
        )


def check_ratios(
    effects: Mapping[str, Array], scores: Scores, positions: Array, only_order_counts: bool
) -> Iterator[Diagnostic]:
    """Ratios, their logarithms, and effects on the risk. `effects` are for the `positions`."""
    own, disputed, possible, opposed = scores.effects[0, positions], [], [], []
    shares = scores.weights[positions] / scores.weights[positions].sum()

    def errors_from_zero(terms: Array) -> float:
        mean = shares @ terms
        return float(mean / (np.linalg.norm(shares * (terms - mean)) or np.inf))

    for name, values in effects.items():
        median = np.median(values) if values.min() > 0 else 0
        is_likely = _LIKELY_RATIOS[0] <= median <= _LIKELY_RATIOS[1] and not only_order_counts
        # A low ratio is a large benefit.
        slope = errors_from_zero((values - shares @ values) * (own - shares @ own))
        is_reversed = np.ptp(values) > 0 and slope < -_ERRORS
        is_off = is_likely and abs(errors_from_zero(own - values)) > _ERRORS
        if not _USUAL_RATIOS[0] <= median <= _USUAL_RATIOS[1]:
            if is_reversed and slope < -_ERRORS_ALONE:
                opposed.append(name)
        elif is_reversed or is_off or _RATIO_NAMES.intersection(words_in(name)):
            disputed.append(name)
        elif is_likely:
            possible.append(name)
    if opposed:
        yield Diagnostic(
            "hazard_ratios",
            f"The predictions of {listed(opposed)} run against the measured effects, as log hazard "
            "ratios and differences in risk do. A higher prediction must mean more time without "
            "the event. Reverse the sign; and for criterion=error, give a difference in what "
            "target= measures.",
        )
    for names in filter(None, (disputed, possible)):
        yield Diagnostic(
            "hazard_ratios",
            f"The predictions of {listed(names)} are all positive and near 1, as hazard ratios "
            "are. A candidate must be a difference, treated minus control, in what target= "
            "measures up to the horizon. From a Cox model, take that of its two survival curves.",
            is_note=names is possible,
        )
