"""Candidates that chose who was treated."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from relerr.checks.diagnostic import Diagnostic, listed
from relerr.checks.regressions import follows_arm
from relerr.core.arrays import Array
from relerr.core.folds import subsample, unit_codes
from relerr.core.moments import association
from relerr.core.sample import Sample
from relerr.core.scaling import clipped_z_scores
from relerr.decisions.allocation import arms_within, offers_of
from relerr.inference.candidate import Decision
from relerr.tables.rows import CheckedRows

_FALSE_ALARMS = 0.0005  # over all candidates
_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 20_000, 5_000, 1_000_000
_MOST_EXAMINED = 3  # each takes boosters
_LEAST_UNPICKED = 0.05  # of the rows
_FEWEST_EXPECTED = 20  # rows or clusters that would be treated, at the rate of the picked
_HARDLY = 0.03  # the treated share among the unpicked, as a part of that among the picked
_LEEWAY = 0.05  # of a candidate's picks, as the end of the list is itself estimated
_NEAR, _JUMP = 0.2, 10  # a part of the smaller side; and how many times the treated share leaps


def targeting_candidates(
    sample: Sample, propensity: Array, candidates: Mapping[str, Array], folds: Array | None
) -> list[str]:
    """The `candidates` that tell of the treatment what the covariates and `propensity` do not."""
    names = [name for name, values in candidates.items() if np.ptp(values) > 0]
    if not names:
        return []
    width = len(names) + sample.covariates.shape[1]
    rows = subsample(len(sample), int(np.clip(_MOST_CELLS // width, _FEWEST_ROWS, _MOST_ROWS)))
    sample, propensity = sample.take(rows), propensity[rows]
    columns = clipped_z_scores(np.column_stack([candidates[name][rows] for name in names]))
    if folds is not None:  # each fold's model has its own level, and a site its own treated share
        fold = np.unique(folds[rows], return_inverse=True)[1]
        for column in columns.T:
            column -= (np.bincount(fold, column) / np.bincount(fold))[fold]
    errors = -ndtri(_FALSE_ALARMS / 2 / len(names))
    evidence = np.abs(association(sample, sample.treatment, propensity, columns))
    suspects = np.argsort(-evidence, kind="stable")[:_MOST_EXAMINED]
    return [names[at] for at in suspects if follows_arm(sample, columns[:, at], propensity, errors)]


class Listing(NamedTuple):
    """The candidates `explaining` who was treated, and those that pick rows `beyond` that list."""

    explaining: list[str]
    beyond: list[str]


def listing_of(names: Sequence[str], rows: CheckedRows, decision: Decision) -> Listing:
    """Whether treatment stops short down some candidate's order, though no propensity says so."""
    if rows.propensity is not None or not rows.has_given_predictions:
        return Listing([], [])
    at = rows.draw(int(np.clip(_MOST_CELLS // len(names), _FEWEST_ROWS, _MOST_ROWS)))
    treated, decision = rows.treatment[at] > 0, decision.take(at)
    weights = None if rows.weights is None else rows.weights[at]
    units = unit_codes(None if rows.clusters is None else rows.clusters[at], len(at))
    explaining, picks, on_list = [], {}, np.ones(len(at), dtype=bool)
    for place, name in enumerate(names):
        offers = offers_of(rows.predictions[place][:, at], decision, place in rows.rules)
        picks[name] = arms_within(offers, decision.budget, weights) > 0
        if (stretch := treated_stretch(offers.priority[0], treated, units)) is not None:
            explaining.append(name)
            on_list &= stretch
    beyond = [name for name, own in picks.items() if np.sum(own & ~on_list) > _LEEWAY * own.sum()]
    return Listing(explaining, beyond)


def treated_stretch(priority: Array, treated: Array, units: Array) -> Array | None:
    """Marks the rows above a cut below which hardly anyone is treated, if there is one.

    Under mere confounding the treated share trails off, so it must also leap at the cut.
    """
    _, group, sizes = np.unique(priority, return_inverse=True, return_counts=True)
    below = np.r_[0, np.cumsum(sizes)]
    treated_below = np.r_[0, np.cumsum(np.bincount(group, treated))]
    # The cut below which treatment falls furthest short of an even spread.
    best = int(np.argmax(below * treated.mean() - treated_below))
    cut, picked = below[best], group >= best
    if cut < _LEAST_UNPICKED * len(priority) or not picked.any():
        return None
    rate = treated[picked].mean()
    if treated[~picked].mean() > _HARDLY * rate:
        return None
    expected, seen = rate * len(np.unique(units[~picked])), len(np.unique(units[treated]))
    near = _NEAR * min(cut, picked.sum())
    before, after = np.diff(np.interp([cut - near, cut, cut + near], below, treated_below))
    is_clear = min(expected, seen) >= _FEWEST_EXPECTED and after > _JUMP * max(before, 1)
    return picked if is_clear else None


def explaining_warning(names: Sequence[str]) -> Iterator[Diagnostic]:
    if not names:
        return
    subject = "each of the candidates" if names[1:] else "the candidate"
    yield Diagnostic(
        "picks_explain_treatment",
        f"The picks of {subject} {listed(list(map(repr, names)))} explain who was treated: the "
        "rows that it does not pick were never or almost never treated. Any effect on those rows "
        "is a model's guess, so a policy that treats them has no known value. State each row's "
        "chance of treatment as propensity=, with 0 for rows off the list, and the result will "
        "keep to the rows that were tested.",
    )


def targeting_warning(names: Sequence[str], is_stated: bool) -> Iterator[Diagnostic]:
    if not names:
        return
    subject = "Each of the candidates" if names[1:] else "The candidate"
    fix = "Make it a covariate too (on the command line, list it in covariates=[...])"
    if is_stated:
        fix += ", and give each row's own propensity or leave that out to have it estimated"
    yield Diagnostic(
        "candidate_predicts_treatment",
        f"{subject} {listed(list(map(repr, names)))} predicts the treatment beyond what was learnt "
        "from the covariates, as a score or a rule that chose who was treated does. That can "
        f"confound every estimate. {fix}. If it was fitted on these rows, fit it on other rows.",
    )
