"""What a candidate is judged by: the columns of `Comparison.models`, each a `Statistic`."""

from collections.abc import Callable

from relerr.inference.criteria.candidate import Candidate
from relerr.inference.criteria.error import gain
from relerr.inference.criteria.policy import policy_value
from relerr.inference.criteria.ranking import autoc, qini
from relerr.inference.criteria.slope import slope
from relerr.inference.statistics import Statistic

MEASURES: dict[str, Callable[[Candidate], Statistic]] = {
    measure.__name__: measure for measure in (gain, slope, qini, autoc, policy_value)
}
