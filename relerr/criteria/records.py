"""All that the rest of relerr knows of a criterion. No other package asks for one's name."""

from collections.abc import Callable
from dataclasses import dataclass

from relerr.decisions.policy import policy_value
from relerr.inference.candidate import Candidate
from relerr.inference.statistics import Statistic


@dataclass(frozen=True)
class Aspect:
    """The part of a candidate's predictions that a measure reads, and the words for it.

    Each text completes the sentence beside it.
    """

    aim: str  # Use A to ...; {effect} is such as "the effect of coupon on spend"
    does: str  # It ... better than B
    best_at: str  # A is the best...
    no_use: str  # Do not use A: it ...; {simplest} is such as "treating everyone"


SIZES = Aspect(
    aim="predict {effect}",
    does="predicts the effect",
    best_at="",
    no_use="does worse than one effect for everyone",
)
ORDER = Aspect(
    aim="rank the rows by {effect}",
    does="ranks the rows",
    best_at=" at ranking",
    no_use="ranks worse than chance",
)
DECISIONS = Aspect(
    aim="choose whom to treat",
    does="chooses whom to treat",
    best_at=" to act on",
    no_use="does worse than {simplest}",
)


@dataclass(frozen=True)
class Measure:
    """A number for each candidate, with an interval.

    Attributes
    ----------
    name
        Its column in `Comparison.models`, and its key in a stored result.
    title, meaning
        What sentences call it, and what the page says of it after that title.
    reads
        `SIZES`, `ORDER` or `DECISIONS`. A rule has no sizes. Ranks and decisions are less stable
        than sizes, so their variance is doubled for predictions that were made out of fold.
    """

    name: str
    title: str
    meaning: str
    reads: Aspect
    compute: Callable[[Candidate], Statistic]


@dataclass(frozen=True)
class Criterion:
    """A `measure` that decides between candidates. Higher is better.

    Unless it reads decisions, it must be 0 for the average effect, so that less is no use.
    `is_squared_error` allows what holds for that loss alone: the paper's nuisances for each pair,
    the variance factors of `select`, and the advice to average candidates. `tied_by` is what two
    candidates must share to tie exactly, such as their "order", if more than the measure.
    """

    measure: Measure
    is_squared_error: bool = False
    tied_by: str = ""

    @property
    def reads(self) -> Aspect:
        return self.measure.reads

    @property
    def only_order_counts(self) -> bool:
        """Predictions on any scale are then as good, and must not be taken for effects."""
        return self.reads is ORDER

    @property
    def judges_decisions(self) -> bool:
        """Rules may then be candidates, and the summary starts with whom to treat."""
        return self.reads is DECISIONS

    @property
    def is_policy_value(self) -> bool:
        """The leader is then the best candidate to act on, which other criteria leave open."""
        return self.measure.compute is policy_value
