"""The choices that a comparison leaves open, checked before any data is touched."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from relerr.core.errors import require, unknown_name
from relerr.core.list_limits import check_limits
from relerr.core.parallel import check_jobs
from relerr.core.seeds import check_seed
from relerr.criteria import check_criterion, criterion_named

if TYPE_CHECKING:
    from relerr.criteria.records import Criterion

_CHOICES = {
    "better": ("higher", "lower"),
    "population": ("all", "overlap"),
    "target": ("rmst", "survival"),
}


@dataclass(frozen=True)
class Options:
    """The one home of the defaults, for Python and the command line."""

    criterion: str = "error"
    better: str = "higher"
    budget: float | None = None
    nuisance: Any = "stacked"
    population: str = "all"
    level: float = 0.9
    missing: str = "error"
    seed: int = 0
    jobs: int | None = None
    max_spend: float | None = None
    max_treated: int | None = None
    audience: int | None = None
    horizon: float | None = None
    target: str = "rmst"

    def __post_init__(self) -> None:
        check_criterion(self.criterion)
        for key, choices in _CHOICES.items():
            if getattr(self, key) not in choices:
                raise unknown_name(key, getattr(self, key), choices)
        is_share = isinstance(self.level, Real) and 0 < self.level < 1
        require(is_share, "level", self.level, "between 0 and 1, such as 0.9")
        check_limits(self.budget, self.max_spend, self.max_treated, self.audience)
        is_time = isinstance(self.horizon, Real) and 0 < self.horizon < math.inf
        require(self.horizon is None or is_time, "horizon", self.horizon, "a number above 0")
        check_seed(self.seed)
        check_jobs(self.jobs)

    @property
    def judged_by(self) -> "Criterion":
        return criterion_named(self.criterion)
