"""A comparison as text for a terminal."""

from collections.abc import Sequence

from relerr.comparison import advice, verdict
from relerr.comparison.estimates import Estimates
from relerr.render.numbers import interval, number, p_value, percent
from relerr.render.terminal import text_grid, wrapped

_MOST_PAIRS = 10
_MOST_SUBGROUPS = 30


def summary_text(estimates: Estimates) -> str:
    """The decision and the warnings come first, so that they are on the first screen."""
    context = [*verdict.average_effect(estimates), *verdict.hidden_confounding(estimates)]
    context += [verdict.basis(estimates), verdict.covariate_list(estimates), *estimates.notes]
    first, second = advice.opening(estimates)
    blocks = [
        _wrapped(first),
        _wrapped([f"Warning: {warning}" for warning in estimates.warnings]),
        _wrapped(second),
        _subgroups(estimates) if estimates.by else [],
        _pairs(estimates) if estimates.pairs else _only_candidate(estimates),
        _wrapped([*context, verdict.assumptions(estimates)]),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _subgroups(estimates: Estimates) -> list[str]:
    groups, every = estimates.subgroups[:_MOST_SUBGROUPS], len(estimates.subgroups)
    columns = {
        **({"arm": [str(each.arm) for each in groups]} if estimates.arms else {}),
        "covariate": [each.covariate for each in groups],
        "group": [each.group for each in groups],
        "rows": [f"{each.rows:,}" for each in groups],
        "effect": [number(each.effect.estimate) for each in groups],
        f"{percent(estimates.level)} interval": [interval(*each.effect[1:]) for each in groups],
        "predicted": ["-" if each.predicted is None else number(each.predicted) for each in groups],
    }
    rest = [f"These are the first {len(groups)} of {every:,} groups."] * (len(groups) < every)
    return [text_grid(columns, labels=("arm", "covariate", "group")), *rest]


def _pairs(estimates: Estimates) -> list[str]:
    pairs = [pair.as_lead for pair in estimates.pairs_shown(_MOST_PAIRS)]
    columns = {
        "ahead": [pair.ahead for pair in pairs],
        "behind": [pair.behind for pair in pairs],
        "lead": [number(pair.lead.estimate) for pair in pairs],
        f"{percent(estimates.level)} interval": [interval(*pair.lead[1:]) for pair in pairs],
        "p": [p_value(pair.p_value) for pair in pairs],
    }
    key = [verdict.lead_meaning(estimates)]
    if len(pairs) < len(estimates.pairs):
        every = len(estimates.pairs)
        closest = " closest" * (len(pairs) < len(estimates.candidates) - 1)
        key.append(f"These are the {len(pairs)}{closest} pairs with the leader, of {every:,}.")
    return [text_grid(columns, labels=("ahead", "behind")), *_wrapped(key)]


def _only_candidate(estimates: Estimates) -> list[str]:
    measures = estimates.models[estimates.leader]
    columns = {
        "measure": [verdict.TITLES[measure] for measure in measures],
        "estimate (interval)": [verdict.with_interval(found) for found in measures.values()],
    }
    return [text_grid(columns, labels=["measure"])]


def _wrapped(paragraphs: Sequence[str]) -> list[str]:
    return [wrapped(paragraph, hanging="  ") for paragraph in paragraphs]
