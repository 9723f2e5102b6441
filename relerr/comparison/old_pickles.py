"""The classes that a pickled `Comparison` or `Selection` of an earlier release names.

core/moved.py leads their old module paths here.
"""

from typing import Any

from relerr.comparison.estimates import Estimates, PairResult
from relerr.estimators.adapter import FittedEffect, TLearner
from relerr.inference.models import Band
from relerr.inference.statistics import Interval

__all__ = ["CurveFinding", "Findings", "FittedEffect", "Interval", "PairFinding", "_TLearner"]

CurveFinding, PairFinding, _TLearner = Band, PairResult, TLearner


class Findings(Estimates):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Estimates(**state)))  # later fields get their defaults
