"""A comparison as text for a terminal."""

from collections.abc import Sequence

from relerr.criteria import all_measures
from relerr.inference.statistics import Interval
from relerr.render.numbers import interval, number, p_value, percent
from relerr.render.terminal import text_grid, wrapped
from relerr.results import advice_text, verdict_text
from relerr.results.estimates import Estimates

_MOST_PAIRS = 10
_MOST_SUBGROUPS = 30


def summary_text(estimates: Estimates) -> str:
    """The decision and the warnings come first, so that they are on the first screen."""
    context = [*verdict_text.average_effect(estimates), *verdict_text.hidden_confounding(estimates)]
    context += [
        verdict_text.basis(estimates),
        verdict_text.covariate_list(estimates),
        *estimates.notes,
    ]
    first, second = advice_text.opening(estimates)
    blocks = [
        _wrapped(first),
        _wrapped([f"Warning: {warning}" for warning in estimates.warnings]),
        _wrapped(second),
        _subgroups(estimates) if estimates.groups.by else [],
        _pairs(estimates) if estimates.verdict.pairs else _only_candidate(estimates),
        _wrapped([*context, verdict_text.assumptions(estimates)]),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _subgroups(estimates: Estimates) -> list[str]:
    groups, every = estimates.groups.subgroups[:_MOST_SUBGROUPS], len(estimates.groups.subgroups)
    columns = {
        **({"arm": [str(each.arm) for each in groups]} if estimates.arms else {}),
        "covariate": [each.covariate for each in groups],
        "group": [each.group for each in groups],
        "rows": [f"{each.rows:,}" for each in groups],
        "effect": [number(each.effect.estimate) for each in groups],
        f"{percent(estimates.settings.level)} interval": [_ends(each.effect) for each in groups],
        "predicted": ["-" if each.predicted is None else number(each.predicted) for each in groups],
    }
    lines = [text_grid(columns, labels=("arm", "covariate", "group"))]
    if len(groups) < every:
        lines.append(f"These are the first {len(groups)} of {every:,} groups.")
    return lines


def _pairs(estimates: Estimates) -> list[str]:
    pairs = [pair.as_lead for pair in estimates.verdict.pairs_shown(_MOST_PAIRS)]
    columns = {
        "ahead": [pair.ahead for pair in pairs],
        "behind": [pair.behind for pair in pairs],
        "lead": [number(pair.lead.estimate) for pair in pairs],
        f"{percent(estimates.settings.level)} interval": [_ends(pair.lead) for pair in pairs],
        "p": [p_value(pair.p_value) for pair in pairs],
    }
    key = [verdict_text.lead_meaning(estimates)]
    if len(pairs) < len(estimates.verdict.pairs):
        every = len(estimates.verdict.pairs)
        closest = " closest" if len(pairs) < len(estimates.verdict.candidates) - 1 else ""
        key.append(f"These are the {len(pairs)}{closest} pairs with the leader, of {every:,}.")
    return [text_grid(columns, labels=("ahead", "behind")), *_wrapped(key)]


def _only_candidate(estimates: Estimates) -> list[str]:
    own = estimates.worth.models[estimates.leader]
    measures = [each for each in all_measures().values() if each.name in own]
    columns = {
        "measure": [each.title for each in measures],
        "estimate (interval)": [verdict_text.with_interval(own[each.name]) for each in measures],
    }
    return [text_grid(columns, labels=["measure"])]


def _wrapped(paragraphs: Sequence[str]) -> list[str]:
    return [wrapped(paragraph, hanging="  ") for paragraph in paragraphs]


def _ends(found: Interval) -> str:
    return interval(found.low, found.high)
