"""A contest's numbers, as the fields of `Estimates`."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relerr.comparison.contest import Contest
from relerr.comparison.estimates import Band, Interval, PairResult
from relerr.core.parallel import parallel_map, worker_count
from relerr.inference.criteria import MEASURES
from relerr.inference.criteria.candidate import Candidate
from relerr.inference.curves import candidate_curves
from relerr.inference.diagnostics import Diagnostic
from relerr.inference.pairs import interval_winner
from relerr.inference.sensitivity import bias_scales, strength_to_bias
from relerr.inference.statistics import (
    BLOCK_ROWS,
    RowIndex,
    mean_of,
    standard_errors,
    two_sided_quantile,
)
from relerr.nuisance.protocol import Pair

_MOST_CURVES = 5
_MOST_WORKERS = 4


def verdict_fields(
    names: Sequence[str],
    contest: Contest,
    diagnostics: Mapping[Pair, Sequence[Diagnostic]],
    clipped_rows: int,
) -> dict[str, Any]:
    def named(index: int | None) -> str | None:
        return None if index is None else names[index]

    scales, pairs = bias_scales(contest.measures, contest.scores), []
    for each, (low, high) in zip(contest.estimates, contest.best.intervals, strict=True):
        codes = (found.code for found in diagnostics.get(each.pair, ()) if not found.is_note)
        pairs.append(
            PairResult(
                first=names[each.pair[0]],
                second=names[each.pair[1]],
                delta=each.delta,
                std_error=each.std_error,
                ci_low=each.ci_low,
                ci_high=each.ci_high,
                p_value=each.p_value,
                winner=named(each.winner),
                joint_low=low,
                joint_high=high,
                joint_winner=named(interval_winner(each.pair, low, high)),
                rows_to_decide=each.rows_to_decide,
                clipped_rows=clipped_rows,
                warning_codes=list(dict.fromkeys(codes)),
                robustness_value=strength_to_bias(abs(each.delta), scales[each.pair]),
                interval_robustness_value=strength_to_bias(max(low, -high), scales[each.pair]),
            )
        )
    return {
        "pairs": pairs,
        "best_set": [names[index] for index in contest.members],
        "rows_to_decide": contest.rows_for_a_winner(),
        "critical_value": float(contest.best.critical_value),
        "beat_constant": [
            names[index] for index in contest.order if index in contest.beat_constant
        ],
    }


def worth_fields(names: Sequence[str], contest: Contest) -> dict[str, Any]:
    """What each candidate is worth by itself, the best first."""
    scores, order = contest.scores, contest.order
    quantile = two_sided_quantile(contest.level, scores.units.degrees_of_freedom)
    multiples = quantile * np.sqrt(contest.variance_factors[:, -1])
    calls = [
        (contest.candidates[index], multiples[index], place < _MOST_CURVES)
        for place, index in enumerate(order)
    ]
    # Each worker holds a few numbers per row for a moment, and a short table gains nothing.
    is_long = scores.units.rows > BLOCK_ROWS
    jobs = min(worker_count(contest.jobs), _MOST_WORKERS) if is_long else 1
    models: dict[str, dict[str, Interval | None]] = {}
    curves: dict[str, dict[str, Band]] = defaultdict(dict)
    found = parallel_map(_worth, calls, jobs, label="Measuring the candidates")
    for index, (measures, own_curves) in zip(order, found, strict=True):
        models[names[index]] = measures
        for kind, curve in own_curves.items():
            curves[kind][names[index]] = curve
    fields: dict[str, Any] = {"models": models, "curves": dict(curves)}
    if len(scores.effects) == 1:
        decision = contest.candidates[0].decision

        def effect(rows: RowIndex) -> np.ndarray:
            return scores.effects[0, rows]

        def net_benefit(rows: RowIndex) -> np.ndarray:
            return decision.sign * effect(rows) - (
                0 if decision.cost is None else decision.cost[0, rows]
            )

        for name, terms in (("average_effect", effect), ("treat_everyone", net_benefit)):
            mean = mean_of(
                terms, lambda rows: np.ones_like(scores.effects[:, rows]), scores.weights
            )
            fields[name] = _interval(
                mean.value, quantile * standard_errors([mean], scores.units)[0]
            )
    return fields


def _worth(
    candidate: Candidate, multiple: float, is_drawn: bool
) -> tuple[dict[str, Interval | None], dict[str, Band]]:
    statistics = [measure(candidate) for measure in MEASURES.values()]
    margins = multiple * standard_errors(statistics, candidate.scores.units)
    measures = {
        measure: _interval(statistic.value, margin)
        for measure, statistic, margin in zip(MEASURES, statistics, margins, strict=True)
    }
    curves = {
        kind: Band(each.x.tolist(), each.y.tolist(), (multiple * each.std_error).tolist())
        for kind, each in (candidate_curves(candidate) if is_drawn else {}).items()
    }
    return measures, curves


def _interval(value: float, margin: float) -> Interval | None:
    if math.isnan(value):
        return None
    return Interval(float(value) + 0.0, float(value - margin) + 0.0, float(value + margin) + 0.0)
