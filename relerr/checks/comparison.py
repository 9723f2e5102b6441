"""A comparison's warnings and notes: run the checks for each arm and pair, and merge repeats."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relerr.checks.bias import check_biases
from relerr.checks.by_columns import check_by_columns
from relerr.checks.censoring import (
    cause_of_censoring,
    check_direction,
    check_follow_up,
    check_ratios,
)
from relerr.checks.columns import sampled
from relerr.checks.contrast import diagnose, has_wrong_rows
from relerr.checks.crossed_arms import check_crossed_arms
from relerr.checks.diagnostic import Diagnostic, notes_in, warnings_in
from relerr.checks.factors import check_other_factor
from relerr.checks.fitted_columns import check_fitted_columns, examined_rows
from relerr.checks.follow_up_columns import check_follow_up_columns
from relerr.checks.follow_up_copies import check_follow_up_copies
from relerr.checks.losses import Losses
from relerr.checks.periods import places_in_clusters
from relerr.checks.support import OVERLAP_CODES, check_overlap, diagnose_pair
from relerr.checks.untested import notes_on_untested
from relerr.core.arrays import Array
from relerr.decisions.binned_rows import BinnedRows
from relerr.decisions.policy import treat_everyone
from relerr.inference.pairs import Pairwise
from relerr.inference.scores import unclipped_propensity
from relerr.nuisance.protocol import Pair
from relerr.scoring.contrasts import Contrast
from relerr.scoring.options import Options
from relerr.scoring.rows import ScoredRows, terms_of
from relerr.tables.rows import CheckedRows

_MOST_PAIRS_NAMED = 6
_LEEWAY_BESIDE_PAIRS = 1.5  # the verdict does not rest on the average effect


def messages_on_rows(
    rows: CheckedRows, train: CheckedRows | None, scored: ScoredRows
) -> tuple[list[str], list[str]]:
    """The warnings and the notes on how the rows were read and scored."""
    found = [
        *check_follow_up_columns(rows, scored),
        *check_follow_up_copies(rows, scored),
        *check_biases(scored.biases, rows.arms.treated),
        *check_other_factor(rows, scored),
        *check_crossed_arms(rows.arms),
    ]
    if rows.follow_up is not None:
        at, encoded = sampled(scored)
        cause = cause_of_censoring(rows.follow_up.take(at), encoded, scored.schema.sources)
        found += check_follow_up(rows.follow_up, rows.treatment, rows.outcome, rows.arms, cause)
    warnings = [*rows.warnings, *(train.warnings if train else []), *warnings_in(found)]
    return warnings, [*rows.notes, *notes_on_untested(rows, train), *notes_in(found)]


def data_warnings(rows: CheckedRows, scored: ScoredRows, options: Options) -> list[str]:
    """The arms' warnings that hold whatever the candidates."""
    return merged_by_arm(
        {
            str(label): warnings_in(diagnose_arm(rows, scored, arm, options, {}))
            for arm, label in enumerate(rows.arms.treated)
        }
    )


def diagnose_comparison(
    names: list[str],
    covariates: BinnedRows,
    by: BinnedRows,
    scored: ScoredRows,
    arm: int,
    options: Options,
    pairwise: Pairwise,
    of_pairs: Mapping[Pair, list[Diagnostic]],
) -> list[Diagnostic]:
    """All that is found for one treated arm, counted from 0. `by` holds every row."""
    rows, contrast = by.rows, scored.contrasts[arm]
    effects = {
        names[index]: pairwise.candidates[index].effects[0, contrast.positions]
        for index in pairwise.order
        if index not in rows.rules
    }
    rules = {names[at]: rows.predictions[at, arm, contrast.positions] for at in rows.rules}
    of_pairs_merged = merged_by_code(names, of_pairs)
    propensity = unclipped_propensity(contrast.sample, contrast.fit.shared)
    return [
        *diagnose_arm(rows, scored, arm, options, effects, of_pairs_merged, rules),
        *check_by_columns(by, arm, contrast.positions, propensity),
    ]


def diagnose_arm(
    rows: CheckedRows,
    scored: ScoredRows,
    arm: int,
    options: Options,
    effects: Mapping[str, Array],
    of_pairs: Sequence[Diagnostic] = (),
    rules: Mapping[str, Array] | None = None,
) -> list[Diagnostic]:
    """One contrast's diagnostics. `effects` are the candidates' on its fitted rows, best first."""
    contrast = scored.contrasts[arm]
    at = contrast.positions
    count = int(np.sum((rows.treatment == 0) | (rows.treatment == arm + 1)))
    losses = None
    if rows.dropped is not None:
        losses = Losses(contrast.sample, rows.dropped, arm + 1, len(at) / count, scored.schema)
    found = diagnose(
        contrast.sample,
        contrast.train,
        contrast.fit.shared,
        scored.schema.names or ["constant"],
        effects,
        None if rows.folds is None else rows.folds[at],
        only_order_counts=options.judged_by.only_order_counts,
        cost=None if rows.cost is None else rows.cost[arm, at],
        rows=count,
        given={**effects, **(rules or {})} if rows.has_given_predictions else None,
        losses=losses,
        places=None if rows.clusters is None else places_in_clusters(rows.clusters, at),
        recorded=None if rows.follow_up is None else rows.follow_up.take(at).recorded,
    )
    if rows.follow_up is not None:
        on_times = _on_times(rows, scored, arm, options, effects)
        if any(each.code == "hazard_ratios" and not each.is_note for each in on_times):
            # It would suggest judging the order alone, which is reversed too.
            found = [each for each in found if each.code != "other_scale"]
        found = [*on_times, *found]
    if not has_wrong_rows(found):
        found = [*_fitted_columns(rows, scored, contrast), *found]
    found += of_pairs
    scores, has_pairs = scored.scores.of_arm(arm), len(rows.predictions) > 1
    is_told = any(each.code in OVERLAP_CODES and not each.is_note for each in found)
    if scores.unmatched is None or (has_pairs and is_told):
        return found
    # Pairs that differ in shape alone can be sound where the level of the effect is a guess.
    average = treat_everyone(scores)
    error = scores.std_errors([average])[0] * (_LEEWAY_BESIDE_PAIRS if has_pairs else 1)
    for each in check_overlap(scores, average, error, "the weight"):
        if not has_pairs:
            found.append(each)
        elif not each.is_note:
            found.append(replace(each, message=f"The average effect: {each.message}"))
    return found


def _on_times(
    rows: CheckedRows, scored: ScoredRows, arm: int, options: Options, effects: Mapping[str, Array]
) -> list[Diagnostic]:
    assert rows.follow_up is not None
    criterion, found = options.judged_by, list[Diagnostic]()
    # Without a decision or a ranking, the default direction is of no consequence.
    if terms_of(rows, options).as_settings() or not criterion.is_squared_error:
        found += check_direction(rows.follow_up, options.better)
    if rows.has_given_predictions:
        scores, at = scored.scores.of_arm(arm), scored.contrasts[arm].positions
        found += check_ratios(effects, scores, at, criterion.only_order_counts)
    return found


def _fitted_columns(rows: CheckedRows, scored: ScoredRows, contrast: Contrast) -> list[Diagnostic]:
    some = examined_rows(contrast.sample)
    propensity = unclipped_propensity(contrast.sample, contrast.fit.shared)[some]
    by = np.empty((len(some), 0))
    if set(rows.by_schema.covariates) - set(scored.schema.covariates):
        by = rows.by_schema.encode(rows.by.take(contrast.positions[some]))
    sample = contrast.sample.take(some)
    return list(check_fitted_columns(sample, propensity, scored.schema, by, rows.by_schema))


def diagnose_pairs(pairwise: Pairwise, contrast: Contrast) -> dict[Pair, list[Diagnostic]]:
    """Those of the pairs that the verdict turns on."""
    found, examined = {}, set(pairwise.examined)
    for each in (each for each in pairwise.pairs if each.pair in examined):
        pair, gap, at = each.pair, pairwise.gap(each.pair), contrast.positions
        found[pair] = diagnose_pair(pairwise.scores, gap, each.std_error, at)
    return found


def merged_by_code(
    names: list[str], diagnostics: Mapping[Pair, list[Diagnostic]]
) -> list[Diagnostic]:
    """One of each kind: in full for its first pair, then the other pairs by name."""
    by_code = defaultdict(list)
    for pair, found in diagnostics.items():
        for diagnostic in found:
            label = " vs ".join(names[index] for index in pair)
            by_code[diagnostic.code, diagnostic.is_note].append((label, diagnostic))
    merged = []
    for (label, diagnostic), *others in by_code.values():
        also = "; ".join(other for other, _ in others[:_MOST_PAIRS_NAMED])
        if len(others) > _MOST_PAIRS_NAMED:
            also += f" and {len(others) - _MOST_PAIRS_NAMED} more pairs"
        message = f"{label}: {diagnostic.message}" + (f" Likewise for {also}." if others else "")
        merged.append(replace(diagnostic, message=message))
    return merged


def merged_by_arm(messages: Mapping[Any, list[str]]) -> list[str]:
    """Each message once, under its arm unless all arms have it."""
    lists = list(messages.values())
    shared = [each for each in lists[0] if all(each in other for other in lists)]
    return shared + [
        f"Arm {arm!r}: {each}"
        for arm, own in messages.items()
        for each in own
        if each not in shared
    ]
