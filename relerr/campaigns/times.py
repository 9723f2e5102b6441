"""A review whose outcome is a time to an event."""

from dataclasses import replace

import numpy as np

from relerr.campaigns.earnings import covariates_at, fitted_rows
from relerr.campaigns.outcomes import Given, Outcomes
from relerr.campaigns.records import Campaign, Covariates, Draw
from relerr.checks.censoring import check_follow_up
from relerr.checks.diagnostic import notes_in, warnings_in
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.follow_up import Endpoint
from relerr.core.sample import Sample
from relerr.render.numbers import number
from relerr.scoring.censoring import completed, with_unseen
from relerr.scoring.options import Options
from relerr.tables.cells import subject_of
from relerr.tables.times import check_horizon, code_times, no_horizon, refuse_lone_horizon

_FAR_FEWER, _FEWEST_EXPECTED = 1 / 3, 15


def endpoint_of(
    draw: Draw, given: Given, horizon: float | None, target: str | None
) -> Endpoint | None:
    """What is measured: by default, what the model was chosen for."""
    chosen = draw.campaign.endpoint
    if given.event is None:
        refuse_lone_horizon(horizon, target)
        if chosen is not None:
            raise RelerrError(
                f"The model was chosen for a time to an event, with {chosen.settings}. Give each "
                "row's time since the campaign as the outcome, and add event=."
            )
        return None
    if chosen is None and draw.decision.sign < 0:
        raise RelerrError(
            "The model was chosen to lower an outcome that was no time to an event, so its costs "
            "and its promise do not fit event=. Give the outcome as it was given then."
        )
    if chosen is not None and target not in (None, chosen.target):
        raise RelerrError(
            f"The model was chosen with target={chosen.target}, so its costs and its promise do "
            f"not fit target={target}. Leave target= out."
        )
    if chosen is not None:
        horizon, target = chosen.horizon if horizon is None else horizon, chosen.target
    if horizon is None:
        times = code_times(given.outcome, subject_of("outcome", given.outcome))
        times = times[np.isfinite(times)]
        raise no_horizon(times, np.zeros(len(times)))
    checked = Options(horizon=horizon, target=target or Options.target)
    time, event = (
        each.name if isinstance(each.name, str) else None for each in (given.outcome, given.event)
    )
    time = time or (None if chosen is None else chosen.time_name)
    endpoint = Endpoint(checked.target, float(horizon), time, event)
    if chosen is not None and chosen.unit and endpoint.unit not in (None, chosen.unit):
        raise RelerrError(
            f"The model was chosen for times in {chosen.unit}s, and {time!r} is in "
            f"{endpoint.unit}s by its name. Give the times in {chosen.unit}s, as the horizon, the "
            "costs and the promise count those."
        )
    return endpoint


def uncensored(
    draw: Draw, outcomes: Outcomes, covariates: Covariates, options: Options
) -> Outcomes:
    """With values that allow for censoring, and the warnings on that."""
    follow_up, arms = outcomes.follow_up, draw.treat[draw.drawn]
    if follow_up is None or not len(follow_up):
        return outcomes
    check_horizon(follow_up, arms, draw.campaign.arms)
    if follow_up.censored.any():
        clusters = None if draw.clusters is None else draw.clusters[draw.drawn]
        is_fitted = fitted_rows(arms > 0, options.seed)
        sample = Sample(
            covariates_at(covariates, is_fitted),
            arms[is_fitted],
            outcomes.values[is_fitted],
            clusters=None if clusters is None else clusters[is_fitted],
            arms=draw.campaign.design.arms + 1,
        )
        fitted = np.flatnonzero(is_fitted)
        found = completed(sample, fitted, covariates(), arms, clusters, follow_up, options)
        outcomes, follow_up = replace(outcomes, values=found.outcome), with_unseen(follow_up, found)
    checked = list(check_follow_up(follow_up, arms, outcomes.values, draw.campaign.arms))
    warnings = warnings_in(checked) + _too_few_events(
        draw.campaign, follow_up.endpoint, outcomes.values
    )
    notes = [*outcomes.notes, *notes_in(checked)]
    return replace(outcomes, warnings=[*outcomes.warnings, *warnings], notes=notes)


def _too_few_events(campaign: Campaign, endpoint: Endpoint, values: Array) -> list[str]:
    """Times since sign-up, or in a finer unit, would show a sound campaign to have failed."""
    chosen, then = campaign.endpoint, campaign.endpoint_mean
    if chosen is None or then is None or chosen.horizon != endpoint.horizon:
        return []
    lost_then, lost_now = (1 - each / chosen.without_event for each in (then, values.mean()))
    if lost_then * len(values) < _FEWEST_EXPECTED or lost_now > _FAR_FEWER * lost_then:
        return []
    return [
        f"Far fewer rows have the event than when the model was chosen. The mean outcome is "
        f"{number(values.mean())}, where no arm had more than {number(then)}. Check that the "
        "times run from the day of the campaign, and are in the unit that they had then."
    ]
