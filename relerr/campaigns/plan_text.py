"""A plan in words: whom it treats, what the holdout gives up, and what a review could show."""

import numpy as np

from relerr.campaigns.promise import MOST_HOLDOUT, POWER
from relerr.campaigns.records import Draw
from relerr.core.follow_up import total_words
from relerr.decisions.sentences import SEE_WARNINGS
from relerr.render.numbers import interval, number, percent, share_text
from relerr.render.terminal import wrapped


def summary_lines(lines: list[str], warnings: list[str], notes: list[str]) -> str:
    labelled = [*(f"Warning: {each}" for each in warnings), *(f"Note: {each}" for each in notes)]
    return "\n".join(wrapped(line, hanging="  ") for line in [*lines, *labelled])


def sentences(draw: Draw) -> list[str]:
    campaign, treated = draw.campaign, np.count_nonzero(draw.treat)
    cost = f", at a cost of {number(campaign.spend)}" if campaign.spend else ""
    first = f"The plan treats {treated:,} of the {len(draw):,} rows{cost}."
    lines = [first + (SEE_WARNINGS if campaign.warnings else "")]
    if campaign.advice:
        lines.append(f'The advice was: "{campaign.advice}"')
    return [*lines, *_holdout(draw), *_power(draw), *_off_list(draw)]


def _holdout(draw: Draw) -> list[str]:
    campaign, listed, held_out = draw.campaign, np.count_nonzero(draw.advised), draw.held_out
    if not listed:
        return ["Its list is empty, so nothing is held out."]
    lines = []
    if campaign.promise is not None:
        total, low, high = (len(draw) * each for each in campaign.promise)
        money = draw.decision.outcome_value is not None
        unit = "" if money else f" in {total_words(campaign.outcome_name, campaign.endpoint)}"
        net = "" if draw.decision.cost is None else " after costs"
        lines = [f"Its list promises {number(total)} ({interval(low, high)}){unit}{net}."]
    if draw.rival is not None and not draw.rival[draw.advised > 0].any():
        return [
            *lines,
            "The rival treats none of the list, so the rows that go to it are the holdout.",
        ]
    if not campaign.design.holdout:
        rest = "" if draw.drawn.any() else ", and the plan cannot be reviewed"
        return [*lines, f"With holdout=0, no one will know what the list earns{rest}."]
    clusters = "" if draw.clusters is None else f", in {draw.units(held_out):,} clusters"
    whom = f"{listed:,} listed rows"
    if draw.rival is not None:
        whom = f"{np.count_nonzero(draw.rival[draw.advised > 0]):,} rows that both lists have"
    found = (
        f"A holdout of {percent(campaign.design.holdout)} leaves {held_out.sum():,} of the "
        f"{whom} untreated{clusters}"
    )
    if campaign.promise is None:
        return [f"{found}."]
    return [*lines, f"{found}, which gives up about {number(total * held_out.sum() / listed)}."]


def _power(draw: Draw) -> list[str]:
    campaign = draw.campaign
    power, margin, holdout = campaign.power, campaign.margin, campaign.design.holdout
    if power is None or margin is None:
        return []
    chance = "over 99%" if power > 0.99 else share_text(power)
    found = (
        f"A review should measure what the list earns to within {number(margin)}. If the promise "
        f"is true, the chance that it is shown to pay is {chance}."
    )
    if power >= POWER:
        is_least = holdout == campaign.least_holdout and holdout < MOST_HOLDOUT
        return [found + (" A larger holdout= would measure it more closely." if is_least else "")]
    if campaign.least_holdout is not None:
        return [f"{found} For {percent(POWER)}, give holdout={campaign.least_holdout:g}."]
    if holdout >= MOST_HOLDOUT:
        found += " A smaller holdout= gives up less, and shows less."
    return [f"Even a holdout of half is not enough to show the promise four times in five. {found}"]


def _off_list(draw: Draw) -> list[str]:
    lines, off_list = [], draw.advised == 0
    if draw.rival is not None:
        count = np.count_nonzero(draw.rival != draw.advised)
        off_list &= draw.rival == 0
        lines.append(
            f"The rival disagrees on {count:,} rows, which go to either at random."
            if count
            else "The rival agrees on every row, so there is nothing to test it on."
        )
    if use := draw.campaign.rival_use:
        lines.append(f"The rival's own list would take {use:.1f} times the limit.")
    if not draw.campaign.design.explore:
        return lines
    explored = np.count_nonzero(draw.treat[off_list])
    steps = [f"treats {explored:,} of the {off_list.sum():,} other rows"] if off_list.any() else []
    if len(draw.campaign.arms.treated) > 1:
        swapped = ~off_list & (draw.treat > 0) & (draw.treat != draw.advised)
        swapped &= True if draw.rival is None else draw.treat != draw.rival
        steps.append(f"gives {swapped.sum():,} listed rows another arm than their own")
    if not steps:
        return [*lines, "No row is off the list, so there is none to explore."]
    return [*lines, f"To explore, it {' and '.join(steps)}."]
