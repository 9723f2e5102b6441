"""A comparison as text for a terminal."""

from collections.abc import Sequence

from relerr.comparison import verdict
from relerr.comparison.estimates import Estimates
from relerr.render.numbers import interval, number, p_value, percent
from relerr.render.terminal import text_grid, wrapped

_MOST_PAIRS = 10


def summary_text(estimates: Estimates) -> str:
    """The verdict and the warnings come first, so that they are on the first screen."""
    context = [*verdict.average_effect(estimates), *verdict.hidden_confounding(estimates)]
    context += [verdict.basis(estimates), verdict.covariate_list(estimates), *estimates.notes]
    blocks = [
        _wrapped([verdict.headline(estimates), *verdict.explanation(estimates)]),
        _wrapped([f"Warning: {warning}" for warning in estimates.warnings]),
        _pairs(estimates) if estimates.pairs else _only_candidate(estimates),
        _wrapped([*context, verdict.assumptions(estimates)]),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _pairs(estimates: Estimates) -> list[str]:
    pairs = estimates.pairs_shown(_MOST_PAIRS)
    columns = {
        "first": [pair.first for pair in pairs],
        "second": [pair.second for pair in pairs],
        "delta": [number(pair.delta) for pair in pairs],
        f"{percent(estimates.level)} interval": [
            interval(one.ci_low, one.ci_high) for one in pairs
        ],
        "p": [p_value(pair.p_value) for pair in pairs],
        "better": [pair.winner or "-" for pair in pairs],
    }
    key = [f"delta: {verdict.delta_meaning(estimates)}. Each interval is for its pair alone."]
    if len(pairs) < len(estimates.pairs):
        every = len(estimates.pairs)
        closest = " closest" * (len(pairs) < len(estimates.candidates) - 1)
        key.append(f"These are the {len(pairs)}{closest} pairs with the leader, of {every:,}.")
    return [text_grid(columns, labels=("first", "second", "better")), *_wrapped(key)]


def _only_candidate(estimates: Estimates) -> list[str]:
    measures = estimates.models[estimates.leader]
    columns = {
        "measure": [verdict.TITLES[measure] for measure in measures],
        "estimate (interval)": [verdict.with_interval(found) for found in measures.values()],
    }
    return [text_grid(columns, labels=["measure"])]


def _wrapped(paragraphs: Sequence[str]) -> list[str]:
    return [wrapped(paragraph, hanging="  ") for paragraph in paragraphs]
