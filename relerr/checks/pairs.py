"""The relative errors of some pairs on one sample, each with its warnings, for the harness."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from relerr.checks.diagnostic import Diagnostic
from relerr.checks.support import diagnose_pair
from relerr.core.arrays import Array
from relerr.core.errors import require
from relerr.core.sample import Sample
from relerr.inference.best_set import PairEstimate
from relerr.inference.candidate import Candidate
from relerr.inference.pairs import Pairwise, first_copies
from relerr.inference.scores import Scores, clipped_rows, sample_scores
from relerr.nuisance.protocol import NuisanceFit, Pair


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedPair(PairEstimate):
    clipped_rows: int
    warnings: tuple[Diagnostic, ...]


def estimate_pairs(
    sample: Sample,
    predictions: Array,
    pairs: Iterable[Pair],
    fit: NuisanceFit,
    *,
    level: float = 0.9,
    clip: float | None = None,
    population: str = "all",
    variance_floor: bool = True,
) -> list[CheckedPair]:
    """`Pairwise` for the squared errors of two-arm `predictions`, with each pair's warnings."""
    require(clip is None or 0 <= clip < 0.5, "clip", clip, "at least 0 and below 0.5")
    effects = np.asarray(predictions, dtype=np.float64)[:, None]
    effects, pairs = effects[first_copies(effects)], list(pairs)
    nuisances = {pair: fit.for_pair(pair) for pair in pairs}

    def own_scores(pair: Pair) -> Scores:
        return sample_scores(sample, nuisances[pair], clip, population, variance_floor=False)

    with np.errstate(all="ignore"):  # an overflow or a division by 0 is refused, with its cause
        scores = sample_scores(sample, fit.shared, clip, population, variance_floor)
        pairwise = Pairwise(
            [Candidate(each, scores) for each in effects],
            level=level,
            pairs=pairs,
            own_scores=own_scores if fit.adapt else None,
        )
    estimates = []
    for pair, estimate in zip(pairs, pairwise.pairs, strict=True):
        found = diagnose_pair(scores, pairwise.gap(pair), estimate.std_error)
        clipped = int(clipped_rows(sample, nuisances[pair], clip, population).sum())
        estimates.append(CheckedPair(**vars(estimate), clipped_rows=clipped, warnings=tuple(found)))
    return estimates
