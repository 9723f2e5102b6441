"""The checks of one treated arm against the control, in the order that names a cause first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relerr.checks.balance import check_balance
from relerr.checks.costs import check_cost
from relerr.checks.diagnostic import Diagnostic
from relerr.checks.groups import check_groups
from relerr.checks.leaks import check_one_arm_columns, check_separation
from relerr.checks.losses import Losses, are_notable, check_losses, unlike_losses
from relerr.checks.periods import check_periods
from relerr.checks.predictions import check_in_sample, check_scale
from relerr.checks.rows import check_copies, check_row_order
from relerr.checks.support import check_sample_size
from relerr.checks.targeting import follows_scores, targeting_candidates, targeting_warning
from relerr.checks.weights import check_weights
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.sample import Sample
from relerr.inference.scores import doubly_robust_effect, unclipped_propensity
from relerr.nuisance.protocol import Nuisances

_MOST_PREDICTIONS = 1_000_000
_FEWEST_ROWS_KEPT = 10_000
# Each of these biases the scores, which would put a sound candidate on the wrong scale.
_BIASING_CODES = {
    "imbalanced_covariate",
    "covariate_reveals_treatment",
    "covariate_reveals_outcome",
    "set_in_one_arm",
    "shifting_treated_share",
    "confounding_groups",
    "confounding_time",
    "candidate_predicts_treatment",
    "unequal_losses",
    "imbalanced_weights",
}
# The balance test would fail on each of these, and blame another cause.
_UNBALANCING_CODES = {"covariate_reveals_treatment", "set_in_one_arm", "copied_rows"}


def diagnose(
    sample: Sample,
    train: Sample | None,
    nuisances: Nuisances,
    covariate_names: Sequence[str],
    candidates: Mapping[str, Array],
    folds: Array | None = None,
    *,
    only_order_counts: bool = False,
    cost: Array | None = None,
    rows: int | None = None,
    rules: Mapping[str, Array] | None = None,
    are_given: bool = True,
    losses: Losses | None = None,
    places: Array | None = None,
) -> list[Diagnostic]:
    """The warnings and notes of one arm against the control, causes before symptoms.

    `sample` keeps the table's order; it is all of the contrast's `rows`, or a random part, whose
    `places` in their clusters are then given. `candidates` come best first, and may be none. They
    and the `rules` can have chosen who was treated only if they `are_given` by the user.
    `folds` marks predictions made out of fold.
    """
    propensity = unclipped_propensity(sample, nuisances)
    means = np.where(sample.treatment, nuisances.treated_mean, nuisances.control_mean)
    residuals = sample.outcome - means
    found = [
        *check_copies(sample, propensity, rows or len(sample)),
        *(() if losses is None else check_losses(losses)),
        *check_weights(sample),
        *(() if cost is None else check_cost(sample, cost, propensity, residuals)),
    ]
    if "copied_rows" not in _warned(found):  # copies that lie side by side look like waves
        in_time = list(check_periods(sample, propensity, residuals, places))
        found += in_time or check_row_order(sample, propensity, residuals)
    of_data = diagnose_data(sample, nuisances, covariate_names, train)
    if not _warned([*found, *of_data]) & _UNBALANCING_CODES:
        found += check_one_arm_columns(sample, covariate_names)
    if _warned(found) & _UNBALANCING_CODES:
        of_data = [each for each in of_data if each.code != "no_overlap"]
    found += of_data
    if not _warned(found) & (_BIASING_CODES | _UNBALANCING_CODES):
        found += check_groups(sample, propensity, residuals, covariate_names, folds)

    most = max(_MOST_PREDICTIONS // max(len(candidates), 1), _FEWEST_ROWS_KEPT)
    kept, names = subsample(len(sample), most), list(candidates)
    seen: list[Diagnostic] = []
    if candidates:
        predictions = np.array([each[kept] for each in candidates.values()], dtype=np.float64)
        some = sample if len(kept) == len(sample) else sample.take(kept)
        fitted = Nuisances(*(each[kept] for each in vars(nuisances).values()))
        scores = doubly_robust_effect(some, fitted)
        seen += check_in_sample(some, scores, fitted, predictions, names)
    if not _warned(found) & _UNBALANCING_CODES:
        # Predictions that have seen the treatments would make sound covariates fail.
        leaders = [] if seen else list(candidates.values())
        found += _balance(sample, leaders, covariate_names, losses, _warned(found))
    if are_given and not _warned(found) & (_UNBALANCING_CODES | {"unequal_losses"}):
        judged = replace(sample, weights=None) if "imbalanced_weights" in _warned(found) else sample
        are_balanced = "imbalanced_covariate" not in _warned(found)
        given = {**candidates, **(rules or {})}
        targeting = targeting_candidates(judged, propensity, given, folds, are_balanced)
        if seen and targeting:
            # Either fault can look like the other.
            targeting = [
                name for name in targeting if not follows_scores(sample, residuals, given[name])
            ]
            others = [at for at, name in enumerate(names) if name not in targeting]
            left = [names[at] for at in others]
            seen = []
            if others:
                seen += check_in_sample(some, scores, fitted, predictions[others], left)
        found = [*targeting_warning(targeting, sample.propensity is not None), *found]
    if candidates and not only_order_counts and not _warned(found) & _BIASING_CODES:
        effect = fitted.treated_mean - fitted.control_mean
        found += check_scale(some, scores, effect, predictions, names, folds is not None)
    return [*seen, *found]


def has_wrong_rows(diagnostics: Sequence[Diagnostic]) -> bool:
    """Whether copies or a plain leak were found, which would make any further test fail."""
    return bool(_warned(diagnostics) & {*_UNBALANCING_CODES, "covariate_reveals_outcome"})


def _balance(
    sample: Sample,
    leaders: Sequence[Array],
    names: Sequence[str],
    losses: Losses | None,
    warned: set[str],
) -> list[Diagnostic]:
    """The propensity is judged on the rows as they were assigned: before any was dropped, and
    without weights that the treatment changed."""

    def tested(rows: Sample, leaders: Sequence[Array] = ()) -> list[Diagnostic]:
        rows = replace(rows, weights=None) if "imbalanced_weights" in warned else rows
        return list(check_balance(rows, leaders, names))

    if losses is not None and "unequal_losses" in warned:
        return tested(losses.assigned)
    found = tested(sample, leaders)
    is_in_doubt = losses is not None and _warned(found) and are_notable(losses)
    # The dropped rows may lack predictions, so like is compared with like without them.
    if losses and is_in_doubt and _warned(tested(sample)) and not _warned(tested(losses.assigned)):
        return [unlike_losses()]
    return found


def _warned(diagnostics: Sequence[Diagnostic]) -> set[str]:
    return {each.code for each in diagnostics if not each.is_note}


def diagnose_data(
    sample: Sample,
    nuisances: Nuisances,
    covariate_names: Sequence[str] | None = None,
    train: Sample | None = None,
) -> list[Diagnostic]:
    """The warnings that hold for every pair. `train` can show tails that `sample` lacks."""
    return [
        *check_sample_size(sample, train),
        *check_separation(sample, nuisances, covariate_names),
    ]
