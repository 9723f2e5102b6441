"""The Qini coefficient: a rank-weighted effect whose weights fall evenly."""

from relerr.core.arrays import Array
from relerr.criteria.rank_weights import rank_weighted_effect
from relerr.criteria.records import ORDER, Criterion, Measure
from relerr.inference.candidate import Candidate
from relerr.inference.ranking import Ranking
from relerr.inference.statistics import Statistic


def qini(candidate: Candidate) -> Statistic:
    return rank_weighted_effect(candidate, _linear_weights)


def _linear_weights(ranking: Ranking) -> tuple[Array, Array]:
    at_edges = 1 - ranking.edges
    return at_edges, (at_edges[:-1] + at_edges[1:]) / 2


CRITERION = Criterion(
    Measure(
        name="qini",
        title="Qini",
        meaning="is above 0 if the order is better than chance.",
        reads=ORDER,
        compute=qini,
    ),
    tied_by="order",
)
