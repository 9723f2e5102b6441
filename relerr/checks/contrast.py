"""The checks of one treated arm against the control, in the order that names a cause first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relerr.checks.balance import check_balance
from relerr.checks.costs import check_cost
from relerr.checks.diagnostic import Diagnostic
from relerr.checks.groups import check_groups
from relerr.checks.leaks import check_one_arm_columns, check_separation
from relerr.checks.losses import Losses, check_lost_kinds, check_lost_shares
from relerr.checks.own_noise import follows_both_arms
from relerr.checks.periods import check_periods
from relerr.checks.predictions import check_scale, in_sample_candidates, in_sample_warning
from relerr.checks.rows import check_copies, check_row_order
from relerr.checks.support import check_sample_size
from relerr.checks.targeting import targeting_candidates, targeting_warning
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
    given: Mapping[str, Array] | None = None,
    losses: Losses | None = None,
    places: Array | None = None,
    recorded: Array | None = None,
) -> list[Diagnostic]:
    """The warnings and notes of one arm against the control, causes before symptoms.

    `sample` keeps the table's order; it is all of the contrast's `rows`, or a random part, whose
    `places` in their clusters are then given. `candidates` come best first, and may be none.
    `folds` marks predictions made out of fold. The scores and rules that the user has `given` may
    have chosen who was treated. If the outcome allows for censoring, copies and rare events show
    only in the one that was `recorded`.
    """
    propensity = unclipped_propensity(sample, nuisances)
    means = np.where(sample.treatment, nuisances.treated_mean, nuisances.control_mean)
    residuals = sample.outcome - means
    plain = sample if recorded is None else replace(sample, outcome=recorded)
    found = [
        *check_copies(plain, propensity, rows or len(sample)),
        *(() if losses is None else check_lost_shares(losses)),
        *check_weights(sample),
        *(() if cost is None else check_cost(sample, cost, propensity, residuals)),
    ]
    if "copied_rows" not in _warned(found):  # copies that lie side by side look like waves
        in_time = list(check_periods(sample, propensity, residuals, places))
        found += in_time or check_row_order(sample, propensity, residuals)
    of_data = diagnose_data(plain, nuisances, covariate_names, train if plain is sample else None)
    if not _warned([*found, *of_data]) & _UNBALANCING_CODES:
        found += check_one_arm_columns(sample, covariate_names)
    if _warned(found) & _UNBALANCING_CODES:
        of_data = [each for each in of_data if each.code != "no_overlap"]
    found += of_data
    if not _warned(found) & (_BIASING_CODES | _UNBALANCING_CODES):
        found += check_groups(sample, propensity, residuals, covariate_names, folds)

    most = max(_MOST_PREDICTIONS // max(len(candidates), 1), _FEWEST_ROWS_KEPT)
    kept, names = subsample(len(sample), most), list(candidates)
    seen: list[str] = []
    if candidates:
        predictions = np.array([each[kept] for each in candidates.values()], dtype=np.float64)
        some = sample if len(kept) == len(sample) else sample.take(kept)
        fitted = Nuisances(*(each[kept] for each in vars(nuisances).values()))
        scores = doubly_robust_effect(some, fitted)
        seen = in_sample_candidates(some, scores, fitted, predictions, names)
    if not _warned(found) & _UNBALANCING_CODES:
        # The assignment is judged as it was made: before any row was dropped, and without weights
        # that the treatment changed.
        is_thinned = "unequal_losses" in _warned(found)
        assigned = losses.assigned if losses and is_thinned else sample
        if "imbalanced_weights" in _warned(found):
            assigned = replace(assigned, weights=None)
        targeting = []
        if given and not is_thinned:
            # Either fault can look like the other, but only a fit follows the noise of both arms.
            targeting = [
                name
                for name in targeting_candidates(assigned, propensity, given, folds)
                if name not in seen or not follows_both_arms(sample, residuals, given[name])
            ]
            seen = [name for name in seen if name not in targeting]
        # Predictions that have seen the treatments would make sound covariates fail.
        leaders = [] if seen or targeting or is_thinned else list(candidates.values())
        balance = list(check_balance(assigned, leaders, covariate_names))
        if losses and not is_thinned and _warned(balance):
            balance = list(check_lost_kinds(losses)) or balance
        found = [*targeting_warning(targeting, sample.propensity is not None), *found, *balance]
    if candidates and not only_order_counts and not _warned(found) & _BIASING_CODES:
        effect = fitted.treated_mean - fitted.control_mean
        found += check_scale(some, scores, effect, predictions, names, folds is not None)
    return [*in_sample_warning(seen), *found]


def has_wrong_rows(diagnostics: Sequence[Diagnostic]) -> bool:
    """Whether copies or a plain leak were found, which would make any further test fail."""
    return bool(_warned(diagnostics) & {*_UNBALANCING_CODES, "covariate_reveals_outcome"})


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
