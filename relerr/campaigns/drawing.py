"""From the advice's offers to a plan: size the holdout, draw, and keep to the limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relerr.campaigns.design import AUTO, EVEN, FEWEST_UNITS, Design, check_shares
from relerr.campaigns.promise import MOST_HOLDOUT, Forecast, promise_of, usual_holdout
from relerr.campaigns.records import Campaign, Draw
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.seeds import check_seed
from relerr.decisions.allocation import ROUNDING, Offers, arms_within
from relerr.decisions.records import LIKE, Recommendation
from relerr.decisions.sentences import order
from relerr.inference.candidate import Decision
from relerr.render.numbers import percent
from relerr.scoring.options import Options
from relerr.tables.arms import Arms

_LEAST_RIVAL_CHANCE = 0.1


@dataclass(frozen=True)
class Request:
    """What the user asks of the draw, checked before any data is touched."""

    holdout: Any = AUTO
    explore: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_shares(self.holdout, self.explore)
        check_seed(self.seed)


@dataclass(frozen=True, eq=False)
class Audience:
    """The rows to plan for: what the `advice` offers each, the `rival`'s arm, and its cluster."""

    arms: Arms
    advice: Recommendation | None
    offers: Offers
    decision: Decision
    rival: Array | None = None
    clusters: Array | None = None
    warnings: Sequence[str] = ()


def draw_plan(audience: Audience, request: Request) -> Draw:
    """What passes the limit is taken from the rival's own rows, and then from the list's end."""
    decision, rival_chance = audience.decision, EVEN
    advised = whole = arms_within(audience.offers, decision.budget)
    rows, spends = len(advised), decision.spends()
    limit = math.inf if decision.budget is None else decision.budget * rows * (1 + ROUNDING)
    while True:
        draw = _drawn(audience, request, advised, rival_chance)
        if (excess := _used(draw.treat, spends) - limit) <= 0:
            break
        by_rival = 0 if draw.rival is None else _used(draw.rival * (advised == 0), spends)
        if by_rival and rival_chance > _LEAST_RIVAL_CHANCE:
            lower = math.ceil(100 * excess / by_rival) / 100
            rival_chance = max(round(rival_chance - lower, 2), _LEAST_RIVAL_CHANCE)
            continue
        design = draw.campaign.design
        room = _used(advised, spends) - excess / max(1 - design.holdout - design.explore, EVEN)
        if room <= _used(whole, spends) / 2:
            raise RelerrError(
                "The rows that explore= or the rival would treat leave room within the limit for "
                "less than half of the list. Treat fewer of those, or raise the limit."
            )
        advised = arms_within(audience.offers, room / rows)
    warnings, notes = _messages(draw, whole)
    rival_use = 0 if draw.rival is None else _used(draw.rival, spends) / limit
    campaign = replace(
        draw.campaign,
        rival_use=rival_use if rival_use > 1 + LIKE else None,
        warnings=[*audience.warnings, *warnings],
        notes=[*draw.campaign.notes, *notes],
    )
    return replace(draw, campaign=campaign, decision=_of_rows(decision, draw.drawn))


def _drawn(audience: Audience, request: Request, advised: Array, rival_chance: float) -> Draw:
    advice, decision, clusters = audience.advice, audience.decision, audience.clusters
    is_auto, listed = request.holdout == AUTO, np.count_nonzero(advised)
    holdout = 0.0 if is_auto else float(request.holdout)
    design = Design(len(audience.arms.treated), holdout, float(request.explore), rival_chance)
    pairs = design.pairs(advised, audience.rival)
    promise, doubt = promise_of(advice, decision, int(listed), len(advised))
    forecast, least, notes = None, None, [doubt] if doubt else []
    if advice is not None and promise is not None:
        counts = np.bincount(pairs, minlength=len(design.chances))
        sizes = None if clusters is None else np.bincount(clusters[advised > 0])
        forecast = Forecast.of(advice, promise.estimate * len(advised), counts, sizes)
    if forecast is not None:
        least = forecast.least_holdout(design)
        design = replace(design, holdout=least or MOST_HOLDOUT) if is_auto else design
    elif is_auto and listed:
        design = replace(design, holdout=usual_holdout(advised > 0, clusters))
        cause = "There is no promise to size the holdout by"
        if clusters is not None and promise is not None:
            cause = "The model was chosen without clusters=, so it cannot size a holdout of them"
        notes.append(f"{cause}. It is {percent(design.holdout)}; give holdout= to change that.")
    treat = design.draw(pairs, clusters, request.seed)
    campaign = Campaign(
        audience.arms,
        design,
        int(request.seed),
        level=Options.level if advice is None else advice.level,
        advice=None if advice is None else order(advice),
        outcome_name=None if advice is None else advice.outcome_name,
        noise=advice.noise if advice and promise else None,
        promise=promise,
        power=forecast.power(design) if forecast and design.holdout else None,
        margin=forecast.margin(design) if forecast and design.holdout else None,
        least_holdout=least,
        spend=0.0 if decision.cost is None else _used(treat, decision.cost),
        doubt=doubt,
        notes=notes,
        endpoint=None if advice is None else advice.endpoint,
        endpoint_mean=None if advice is None else advice.endpoint_mean,
    )
    return Draw(campaign, advised, audience.rival, treat, clusters, decision)


def _used(arms: Array, spends: Array | None) -> float:
    """What giving these arms takes of a limit: on money, or else on rows."""
    if spends is None:
        return float(np.count_nonzero(arms))
    return float(sum(np.sum(each, where=arms == arm) for arm, each in enumerate(spends, 1)))


def _of_rows(decision: Decision, marked: Array) -> Decision:
    """Without the limit. What is the same for all rows stays one number in memory."""

    def taken(values: Array | None) -> Array | None:
        if values is None or np.ptp(values, axis=-1).any():
            return None if values is None else values[..., marked]
        return np.broadcast_to(values[..., :1].copy(), (*values.shape[:-1], int(marked.sum())))

    return Decision(decision.sign, taken(decision.cost), None, taken(decision.outcome_value))


def _messages(draw: Draw, whole: Array) -> tuple[list[str], list[str]]:
    design, warnings, notes = draw.campaign.design, [], []
    untreated = draw.units((draw.advised > 0) & (draw.treat == 0))
    if design.holdout and draw.advised.any() and untreated < FEWEST_UNITS:
        warnings.append(
            f"Of the list's {draw.unit_name}, only {untreated} will go untreated. A review needs "
            f"at least {FEWEST_UNITS}, so raise holdout= or plan for more."
        )
    if design.holdout > MOST_HOLDOUT:
        warnings.append(
            f"holdout={design.holdout:g} is the share that is not treated. Past half, it gives up "
            "more and shows less."
        )
    if design.rival_chance < EVEN:
        notes.append(
            f"To keep to the limit, a row that only the rival would treat has a chance of "
            f"{percent(design.rival_chance)}."
        )
    if cut := np.count_nonzero(whole != draw.advised):
        notes.append(
            f"To keep to the limit, {cut:,} rows leave the advice's list, to make room for those "
            "that are treated off it."
        )
    return warnings, notes
