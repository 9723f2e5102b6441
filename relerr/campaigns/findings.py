"""What a review found, as plain values."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relerr.campaigns import plan_text
from relerr.campaigns.design import FEWEST_UNITS
from relerr.campaigns.earnings import Earnings
from relerr.campaigns.outcomes import Outcomes
from relerr.campaigns.records import Campaign, Covariates, Draw
from relerr.campaigns.times import uncensored
from relerr.core.errors import RelerrError
from relerr.core.follow_up import Endpoint, total_words
from relerr.inference.candidate import Decision
from relerr.inference.statistics import Interval, two_sided_quantile
from relerr.nuisance.registry import nuisance_model
from relerr.scoring.options import Options
from relerr.tables.cells import label_key

NOTHING = Interval(0.0, 0.0, 0.0)
_OTHER_UNIT = 4.0  # a ratio of standard deviations that a few large buyers seldom explain


@dataclass(frozen=True)
class Findings:
    """Each figure is per row of the plan, and is None if the plan cannot tell it.

    Attributes
    ----------
    plan, outcome
        The plan in words; and what an amount is in, unless it is money.
    earned, effect
        What the campaign as it was drawn earned after costs, and what it did to the outcome.
    value, over_promise, over_rival
        What following the advice earns: against treating no one, the promise and the rival.
    off_list
        What treating the rows off the list would earn, each with an arm at random.
    """

    campaign: Campaign
    plan: list[str]
    level: float
    rows: int
    treated: int
    disagreements: int | None
    in_money: bool
    is_free: bool
    lower_is_better: bool
    outcome: str
    earned: Interval | None
    effect: Interval | None
    value: Interval | None
    promised: Interval | None
    over_promise: Interval | None
    over_rival: Interval | None
    off_list: Interval | None
    departures: str | None
    warnings: list[str]
    notes: list[str]

    @property
    def falls_short(self) -> bool:
        return self.over_promise is not None and self.over_promise.high < 0

    def total(self, per_row: Interval) -> Interval:
        return Interval(*(self.rows * each for each in per_row))


def options_for(draw: Draw, level: float | None, nuisance: Any, jobs: int | None) -> Options:
    """Those of a review. What needs no outcome to be refused is refused here."""
    if draw.advised.any() and not draw.drawn.any():
        raise RelerrError(
            "This plan has holdout=0, so every listed row was treated and there is none to compare "
            "them with. It cannot be reviewed. Give the next plan a holdout, such as holdout=auto."
        )
    nuisance_model(nuisance)
    level = draw.campaign.level if level is None else level
    return Options(level=level, nuisance=nuisance, jobs=jobs, seed=draw.campaign.seed)


def findings_of(
    draw: Draw, outcomes: Outcomes, covariates: Covariates, options: Options
) -> Findings:
    campaign, decision, design = draw.campaign, draw.decision, draw.campaign.design
    earned: Interval | None = NOTHING
    effect = value = earned
    over_rival, off_list = None if draw.rival is None else NOTHING, None
    outcomes = uncensored(draw, outcomes, covariates, options)
    endpoint = None if outcomes.follow_up is None else outcomes.follow_up.endpoint
    on_horizon = _on_horizon(endpoint, campaign.endpoint)
    if on_horizon:
        campaign = replace(campaign, promise=None, noise=None)
    warnings = [*outcomes.warnings, *(on_horizon if decision.cost is not None else [])]
    if draw.drawn.any():
        earnings = Earnings(draw, outcomes.values, covariates, options)
        shares_of = np.eye(design.arms + 1)[:, 1:]  # of the treated arms, in giving each arm
        earned, effect = earnings.as_drawn(), earnings.as_drawn(Decision())
        value = earnings.per_row(shares_of[design.advised])
        if draw.rival is not None:
            over_rival = earnings.per_row(shares_of[design.advised] - shares_of[design.rival])
        if design.explore and not draw.advised.all():
            off_list = earnings.per_row(np.outer(design.advised == 0, shares_of[1:].mean(axis=0)))
        warnings = [*warnings, *_on_unit(earnings.noise(), campaign.noise)]
    if value is None and over_rival is None and off_list is None:
        raise RelerrError(
            f"This plan cannot be reviewed: fewer than {FEWEST_UNITS} of its list's "
            f"{draw.unit_name} were left untreated, or were treated. Give the next plan more "
            f"{draw.unit_name}, or a larger holdout."
        )
    promised = campaign.promise and _at_level(campaign.promise, campaign.level, options.level)
    notes = [*_on_name(outcomes.name, campaign.outcome_name), *filter(None, [campaign.doubt])]
    notes += on_horizon if decision.cost is None else []
    return Findings(
        campaign,
        [*plan_text.sentences(draw)[1:], *campaign.warnings],
        options.level,
        rows=len(draw),
        treated=int(np.count_nonzero(draw.treat)),
        disagreements=None if draw.rival is None else int(np.sum(draw.rival != draw.advised)),
        in_money=decision.outcome_value is not None,
        is_free=decision.cost is None,
        lower_is_better=decision.sign < 0,
        outcome=total_words(outcomes.name or campaign.outcome_name, endpoint),
        earned=earned,
        effect=effect,
        value=value,
        promised=promised,
        over_promise=value and promised and _difference(value, promised),
        over_rival=over_rival,
        off_list=off_list,
        departures=outcomes.departures,
        warnings=warnings,
        notes=[*notes, *outcomes.notes],
    )


def _on_unit(noise: float | None, expected: float | None) -> list[str]:
    """Cents for dollars, or purchases for their amounts, would give a confident wrong verdict."""
    if not noise or not expected or 1 / _OTHER_UNIT < noise / expected < _OTHER_UNIT:
        return []
    factor, side = (noise / expected, "more") if noise > expected else (expected / noise, "less")
    return [
        f"The outcome varies {factor:,.0f} times {side} than when the model was chosen. If it has "
        "another unit, or covers another length of time, the costs and the promise do not fit "
        "it. Give it as it was given then."
    ]


def _on_horizon(given: Endpoint | None, chosen_for: Endpoint | None) -> list[str]:
    if given is None or chosen_for is None or given.horizon == chosen_for.horizon:
        return []
    return [
        f"The model was chosen with horizon={chosen_for.horizon:.10g}, so its promise is not "
        f"judged. These figures count the effect up to {given.horizon:.10g}, and any costs in full."
    ]


def _on_name(given: str | None, chosen_for: str | None) -> list[str]:
    if given is None or chosen_for is None or label_key(given) == label_key(chosen_for):
        return []
    return [
        f"The model was chosen for {chosen_for!r}. The costs and the promise hold only if "
        f"{given!r} is that outcome, in the same unit and over as long a time."
    ]


def _at_level(figure: Interval, old: float, new: float) -> Interval:
    if old == new:
        return figure
    scale = two_sided_quantile(new, math.inf) / two_sided_quantile(old, math.inf)
    return Interval.around(figure.estimate, scale * (figure.high - figure.estimate))


def _difference(one: Interval, other: Interval) -> Interval:
    """Of figures from different rows, so the promise's own error adds to the review's."""
    margin = math.hypot(one.high - one.estimate, other.high - other.estimate)
    return Interval.around(one.estimate - other.estimate, margin)
