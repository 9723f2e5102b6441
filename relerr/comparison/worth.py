"""What each candidate is worth by itself: its measures and its curves, with intervals."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relerr.comparison.curves import Curve, candidate_curves
from relerr.core.arrays import Array
from relerr.core.parallel import parallel_map, worker_count
from relerr.criteria import all_measures
from relerr.criteria.records import SIZES
from relerr.decisions.policy import treat_everyone
from relerr.inference.candidate import Candidate
from relerr.inference.pairs import Pairwise
from relerr.inference.statistics import BLOCK_ROWS, Interval, two_sided_quantile
from relerr.results.records import Band, Worth

_MOST_CURVES = 5
_MOST_WORKERS = 4
_MEASURE_OF_CURVE = {"value": "policy_value", "qini": "qini", "calibration": "slope"}


@dataclass(frozen=True, eq=False)
class _Measured:
    """By measure: the estimate, its standard error, and its influence on some probed rows."""

    values: dict[str, float]
    std_errors: dict[str, float]
    influences: dict[str, Array]
    curves: dict[str, Curve]


def worth_of(
    names: Sequence[str], pairwise: Pairwise, jobs: int | None = 1, unvalued: Collection[str] = ()
) -> Worth:
    """The leader is picked from the best set by these very scores.

    So for each measure, the members' intervals hold together. A clear winner's are not widened.
    The `unvalued` pick untested rows, so their policy value is not known.
    """
    scores, decision, level = pairwise.scores, pairwise.decision, pairwise.level
    members, probed = len(pairwise.best.members), pairwise.probed_rows
    no_rows = probed[:0]
    calls = [  # the arguments of `_measure`, for each candidate
        (
            pairwise.candidates[index],
            pairwise.variance_factors[index, -1],
            probed if place < members else no_rows,
            place < _MOST_CURVES,
        )
        for place, index in enumerate(pairwise.order)
    ]
    # Each worker holds a few numbers per row for a moment, and a short table gains nothing.
    jobs = min(worker_count(jobs), _MOST_WORKERS) if scores.units.rows > BLOCK_ROWS else 1
    found = list(parallel_map(_measure, calls, jobs, label="Measuring the candidates"))
    measures = all_measures()
    alone = dict.fromkeys(measures, two_sided_quantile(level, scores.units.degrees_of_freedom))
    together = {
        name: pairwise.leaders_quantile([each.influences[name] for each in found[:members]])
        for name in measures
    }
    everyone = [
        scores.interval(treat_everyone(scores, decision, arm), level)
        for arm in range(len(scores.effects))
    ]
    models, curves = {}, dict[str, dict[str, Band]]()
    for place, (index, each) in enumerate(zip(pairwise.order, found, strict=True)):
        quantiles = together if place < members else alone
        models[names[index]], bands = _intervals(each, quantiles, everyone)
        if names[index] in unvalued:
            models[names[index]]["policy_value"] = None
        for kind, band in bands.items():
            curves.setdefault(kind, {})[names[index]] = band
    if len(everyone) > 1:
        return Worth(models, curves)
    if decision.share < 1:  # what treating everyone earns is not known
        return Worth(models, curves, scores.interval(treat_everyone(scores), level))
    is_same = decision.sign > 0 and decision.is_free
    average = everyone[0] if is_same else scores.interval(treat_everyone(scores), level)
    return Worth(models, curves, average, everyone[0])


def _measure(candidate: Candidate, size_factor: float, probed: Array, is_drawn: bool) -> _Measured:
    """`size_factor` multiplies the variance of the measures that read the predictions' sizes."""
    values, influences, statistics, factors = {}, {}, [], []
    for name, measure in all_measures().items():
        statistic, reads_sizes = measure.compute(candidate), measure.reads is SIZES
        is_lacking = reads_sizes and candidate.is_rule
        values[name] = math.nan if is_lacking else statistic.value
        influences[name] = np.zeros(len(probed)) if is_lacking else statistic.influence(probed)
        statistics.append(statistic)
        factors.append(size_factor if reads_sizes else candidate.variance_factor)
    std_errors = candidate.scores.std_errors(statistics, np.array(factors))
    curves = candidate_curves(candidate) if is_drawn else {}
    return _Measured(values, dict(zip(values, std_errors, strict=True)), influences, curves)


def _intervals(
    found: _Measured, quantiles: Mapping[str, float], everyone: Sequence[Interval]
) -> tuple[dict[str, Interval | None], dict[str, Band]]:
    intervals: dict[str, Interval | None] = dict.fromkeys(found.values)
    for name, value in found.values.items():
        if not math.isnan(value):
            intervals[name] = Interval.around(value, quantiles[name] * found.std_errors[name])
    bands = {}
    for kind, curve in found.curves.items():
        margins = quantiles[_MEASURE_OF_CURVE[kind]] * curve.std_error
        bands[kind] = Band(curve.x.tolist(), curve.y.tolist(), margins.tolist())
    # Treating everyone has one interval, whichever candidate advises it.
    for each in everyone:
        if each.estimate and math.isclose(found.values["policy_value"], each.estimate):
            intervals["policy_value"] = each
        if bands and math.isclose(bands["value"].y[-1], each.estimate):
            bands["value"].margin[-1] = each.high - each.estimate
    return intervals, bands
