"""From differences and their errors to a verdict."""

import math
from dataclasses import dataclass

import pandas as pd
from scipy import special

from relerr.render.table import decimals_for, number_text
from relerr.report.means import Average, clustered_mean, paired_difference

REPRODUCED, NOT_REPRODUCED, NOT_COMPARABLE = "reproduced", "not reproduced", "not comparable"
REACHED, NOT_REACHED = "reached", "not reached"
CONFIDENCE = 0.95
FEWEST_REPEATS = 10  # below this, a standard error is itself too uncertain
FULL_SHARE = 0.9  # of the paper's repeats, so that a few failures still leave a full run
COVERAGE_SHORTFALL = 0.1


@dataclass(frozen=True)
class Verdict:
    outcome: str
    reason: str


@dataclass(frozen=True)
class Contrast:
    """A paired difference, the size that matters, and the sign that the claim gives it."""

    label: str
    means: tuple[float, float]
    difference: Average
    margin: float = 0.0
    sign: int = 1

    @classmethod
    def of(
        cls, label: str, values: pd.Series, others: pd.Series, margin: float = 0.0, sign: int = 1
    ) -> "Contrast":
        """`values` − `others`, both indexed by repeat, on the repeats that both have."""
        first, second = (each.dropna().astype(float) for each in (values, others))
        shared = first.index.intersection(second.index)
        means = (first.loc[shared].mean(), second.loc[shared].mean())
        return cls(label, means, paired_difference(first, second), margin, sign)

    @classmethod
    def with_printed(
        cls, label: str, values: pd.Series, printed: float, sd: float, repeats: int, sign: int
    ) -> "Contrast":
        """`values` − a mean that the paper prints, of `repeats` repeats that vary by `sd`.

        Where it prints no sd, its repeats are taken to vary as much as ours.
        """
        ours = clustered_mean(values)
        spread = ours.error * math.sqrt(ours.repeats) if math.isnan(sd) else sd
        error = math.hypot(ours.error, spread / math.sqrt(repeats))
        difference = Average(ours.value - printed, error, ours.repeats)
        return cls(label, (ours.value, printed), difference, sign=sign)

    def reach(self, among: int = 1) -> float:
        """Half the Student interval, with Bonferroni's correction for `among` contrasts."""
        tail = (1 - CONFIDENCE) / (2 * among)
        return float(-special.stdtrit(self.difference.repeats - 1, tail) * self.difference.error)

    @property
    def lead(self) -> float:
        """How far the difference passes the margin, in the claim's direction."""
        return self.sign * self.difference.value - self.margin

    @property
    def room(self) -> float:
        """How far the difference stays inside ± the margin."""
        return self.margin - abs(self.difference.value)

    def __str__(self) -> str:
        value, reach = self.difference.value, self.reach()
        decimals = min(5, decimals_for(max(abs(value), reach)))
        first, second = (number_text(mean, decimals) for mean in self.means)
        low, middle, high = (
            number_text(value + side * reach, decimals, signed=True) for side in (-1, 0, 1)
        )
        margin = f"; margin {number_text(self.margin, decimals)}" if self.margin else ""
        figures = f"{first} against {second}, a difference of {middle} ({low} to {high}{margin})"
        return f"{self.label}: {figures.replace('-', '−')}"


def judge_advantage(contrasts: list[Contrast], paper_repeats: int) -> Verdict:
    """The claim that every difference passes its margin.

    It holds if every interval does (an intersection-union test, which needs no correction). It
    fails if one falls short beyond chance, or if the paper's own repeats cannot show it.
    """
    if verdict := _unmeasured(contrasts):
        return verdict
    count, repeats = len(contrasts), _fewest(contrasts)
    ranked = sorted(contrasts, key=lambda each: _in_reaches(each.lead, each))
    unshown = [each for each in ranked if not each.lead > each.reach()]
    refuted = [each for each in ranked if each.lead < -each.reach(count)]
    if not unshown:
        return Verdict(REPRODUCED, f"It holds in {_of(count, count)}. {_quote(ranked)}")
    tally = f"It is shown in {_of(count - len(unshown), count)}"
    if refuted:
        return Verdict(
            NOT_REPRODUCED, f"{tally}, and ruled out in {len(refuted)}. {_quote(ranked)}"
        )
    if repeats >= FULL_SHARE * paper_repeats:
        reason = f"{tally}; {repeats} repeats neither show it nor rule it out in the rest."
        return Verdict(NOT_REPRODUCED, f"{reason} {_quote(ranked)}")
    return Verdict(NOT_COMPARABLE, f"{_too_few(repeats)} {tally}. {_quote(ranked)}")


def judge_figures(contrasts: list[Contrast], paper_repeats: int) -> Verdict:
    """Whether every published figure is reached: bettered, or matched within chance.

    Few repeats would match anything, so a match needs as many as the paper's.
    """
    if verdict := _unmeasured(contrasts):
        return verdict
    count, repeats = len(contrasts), _fewest(contrasts)
    ranked = sorted(contrasts, key=lambda each: _in_reaches(each.lead, each))
    if short := sum(each.lead < -each.reach(count) for each in ranked):
        return Verdict(NOT_REACHED, f"It falls short in {_of(short, count)}. {_quote(ranked)}")
    better = sum(each.lead > each.reach() for each in ranked)
    if better == count:
        return Verdict(REACHED, f"It is bettered in {_of(count, count)}. {_quote(ranked)}")
    if repeats >= FULL_SHARE * paper_repeats:
        return Verdict(REACHED, f"No shortfall is beyond chance. {_quote(ranked)}")
    return Verdict(NOT_COMPARABLE, f"{_too_few(repeats)} {_quote(ranked)}")


def judge_stability(contrasts: list[Contrast]) -> Verdict:
    """The claim that every difference lies within ± its margin: a test of equivalence."""
    if verdict := _unmeasured(contrasts):
        return verdict
    count = len(contrasts)
    if all(each.difference.value == each.difference.error == 0 for each in contrasts):
        return Verdict(REPRODUCED, f"The difference is exactly 0 in {_of(count, count)}.")
    if beyond := [each for each in contrasts if each.room < -each.reach(count)]:
        ranked = sorted(beyond, key=lambda each: _in_reaches(each.room, each))
        reason = f"The change exceeds the margin in {_of(len(beyond), count)}."
        return Verdict(NOT_REPRODUCED, f"{reason} {_quote(ranked)}")
    ranked = sorted(contrasts, key=_margin_used, reverse=True)
    inside = sum(each.room >= each.reach() for each in contrasts)
    reason = f"The interval lies within the margin in {_of(inside, count)}. {_quote(ranked)}"
    if inside == count:
        return Verdict(REPRODUCED, reason)
    return Verdict(NOT_COMPARABLE, f"{_too_few(_fewest(contrasts))} {reason}")


def judge_coverage(covered: pd.Series, level: float) -> Verdict:
    """The claim that coverage is at least `level`; `covered` is 0 or 1, indexed by repeat.

    It holds if the interval reaches the level and rules out a shortfall of COVERAGE_SHORTFALL.
    The interval is Wilson's, on the number of independent comparisons that would give this error.
    """
    found = clustered_mean(covered)
    if found.repeats < FEWEST_REPEATS:
        return Verdict(NOT_COMPARABLE, _too_few(found.repeats))
    share, z = found.value, special.ndtri((1 + CONFIDENCE) / 2)
    size: float = found.repeats
    if found.error > 0:
        size = min(covered.count(), share * (1 - share) / found.error**2)
    centre = (size * share + z**2 / 2) / (size + z**2)
    reach = z * math.sqrt(size * share * (1 - share) + z**2 / 4) / (size + z**2)
    low, high = centre - reach, centre + reach
    stated = f"Coverage is {share:.3f} ({low:.3f} to {high:.3f}) over {found.repeats} repeats"
    if high < level:
        return Verdict(NOT_REPRODUCED, f"{stated}, which is below {level:g}.")
    if low < level - COVERAGE_SHORTFALL:
        return Verdict(NOT_COMPARABLE, f"{_too_few(found.repeats)} {stated}.")
    relation = "above" if low > level else "consistent with"
    return Verdict(REPRODUCED, f"{stated}, which is {relation} {level:g}.")


def _unmeasured(contrasts: list[Contrast]) -> Verdict | None:
    if not contrasts:
        return Verdict(NOT_COMPARABLE, "The runs hold nothing to compare it with.")
    repeats = _fewest(contrasts)
    if repeats >= FEWEST_REPEATS:
        return None
    short = [each.label for each in contrasts if each.difference.repeats == repeats]
    where = f" That is for {short[0]}." if len(short) < len(contrasts) else ""
    return Verdict(NOT_COMPARABLE, _too_few(repeats) + where)


def _fewest(contrasts: list[Contrast]) -> int:
    return min(each.difference.repeats for each in contrasts)


def _too_few(repeats: int) -> str:
    return f"Too few repeats to tell ({repeats})."


def _of(some: int, count: int) -> str:
    return "the one comparison" if some == count == 1 else f"{some} of {count} comparisons"


def _quote(ranked: list[Contrast]) -> str:
    lead = "Least favourable: " if len(ranked) > 2 else ""
    return f"{lead}{ranked[0]}." if lead else " ".join(f"{each}." for each in ranked)


def _in_reaches(distance: float, contrast: Contrast) -> float:
    return distance / (contrast.reach() or math.ulp(1.0))


def _margin_used(contrast: Contrast) -> float:
    return (abs(contrast.difference.value) + contrast.reach()) / (contrast.margin or math.ulp(1.0))
