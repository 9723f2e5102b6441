"""From differences and their errors to a verdict."""

import math
from dataclasses import dataclass, replace

import pandas as pd
from scipy import special

from relerr.render.table import decimals_for, number_text
from relerr.report.means import Average, clustered_mean, paired_difference

REPRODUCED, NOT_REPRODUCED = "reproduced", "not reproduced"
REACHED, NOT_REACHED = "reached", "not reached"
TOO_FEW, OTHER_DATA, NOT_RUN = "too few repeats", "different data", "not run"
CONFIDENCE = 0.95
FEWEST_REPEATS = 10  # below this, a standard error is itself too uncertain
FULL_SHARE = 0.9  # of the paper's repeats, so that a few failures still leave a full run
COVERAGE_SHORTFALL = 0.1


@dataclass(frozen=True)
class Verdict:
    """`merit` says how near the claim comes to holding, and `shown` is the contrast for a table."""

    outcome: str
    reason: str
    merit: float = -math.inf
    shown: "Contrast | None" = None
    reading: str = ""

    @property
    def holds(self) -> bool:
        return self.outcome in (REPRODUCED, REACHED)


UNRUN = Verdict(NOT_RUN, "There are no results.")
OTHER_COHORT = Verdict(OTHER_DATA, "Our cohort is not the paper's, and sets √PEHE's level.")


@dataclass(frozen=True)
class Answers:
    """On a claim as it is run here, on its published figure, and against the printed baselines."""

    verdict: Verdict
    figure: Verdict
    printed: Verdict | None = None


@dataclass(frozen=True)
class Contrast:
    """A paired difference, the size that matters, and the sign that the claim gives it.

    Unless it counts `either_way`, a difference of the other sign uses none of the margin.
    """

    label: str
    means: tuple[float, float]
    difference: Average
    margin: float = 0.0
    sign: int = 1
    either_way: bool = True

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
        """How far the difference stays inside the margin."""
        return self.margin - abs(self.difference.value) if self.either_way else -self.lead

    def is_shown(self, among: int = 1) -> bool:
        """Whether the difference passes the margin, and its interval excludes 0."""
        return self.lead > 0 and self.lead + self.margin > self.reach(among)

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


def kindest(verdicts: dict[str, Verdict]) -> Verdict:
    """Of the verdicts by reading: the first that holds, or else the nearest to holding."""
    if len(verdicts) == 1:
        return next(iter(verdicts.values()))
    if holding := [label for label, verdict in verdicts.items() if verdict.holds]:
        label = holding[0]
        opening = f"It holds in {len(holding)} of {len(verdicts)} readings. Take {label}."
    else:
        undecided = [label for label, verdict in verdicts.items() if verdict.outcome == TOO_FEW]
        label = max(undecided or verdicts, key=lambda label: verdicts[label].merit)
        opening = f"The kindest of {len(verdicts)} readings is {label}."
    return replace(verdicts[label], reason=f"{opening} {verdicts[label].reason}", reading=label)


def judge_advantage(contrasts: list[Contrast], paper_repeats: int, among: int = 1) -> Verdict:
    """The claim that every difference passes its margin, in one `among` several readings.

    It holds if every one is shown (an intersection-union test, which needs no correction for their
    number). It fails if one falls short beyond chance, or if the paper's repeats cannot show it.
    """
    if verdict := _unmeasured(contrasts):
        return verdict
    count, repeats = len(contrasts), _fewest(contrasts)
    ranked = sorted(contrasts, key=lambda each: _in_reaches(each.lead, each))
    shown = sum(each.is_shown(among) for each in contrasts)
    refuted = sum(each.lead < -each.reach(count) for each in contrasts)
    tally = f"It is shown in {_of(shown, count)}"
    if shown == count:
        outcome, reason = REPRODUCED, f"{tally}."
    elif refuted:
        outcome, reason = NOT_REPRODUCED, f"{tally}, and ruled out in {refuted}."
    elif repeats >= FULL_SHARE * paper_repeats:
        outcome = NOT_REPRODUCED
        reason = f"{tally}; {repeats} repeats neither show it nor rule it out in the rest."
    else:
        outcome, reason = TOO_FEW, f"{_too_few(repeats)} {tally}."
    merit = _in_reaches(ranked[0].lead, ranked[0])
    return Verdict(outcome, f"{reason} {_quote(ranked)}", merit, contrasts[0])


def judge_figures(contrasts: list[Contrast], paper_repeats: int, among: int = 1) -> Verdict:
    """Whether every published figure is reached: bettered, or matched within chance.

    Few repeats would match anything, so a match needs as many as the paper's.
    """
    if verdict := _unmeasured(contrasts):
        return verdict
    count, repeats = len(contrasts), _fewest(contrasts)
    ranked = sorted(contrasts, key=lambda each: _in_reaches(each.lead, each))
    if short := sum(each.lead < -each.reach(count) for each in contrasts):
        outcome, reason = NOT_REACHED, f"It falls short in {_of(short, count)}."
    elif all(each.is_shown(among) for each in contrasts):
        outcome, reason = REACHED, f"It is bettered in {_of(count, count)}."
    elif repeats >= FULL_SHARE * paper_repeats:
        outcome, reason = REACHED, "No shortfall is beyond chance."
    else:
        outcome, reason = TOO_FEW, _too_few(repeats)
    return Verdict(outcome, f"{reason} {_quote(ranked)}", contrasts[0].lead, contrasts[0])


def judge_stability(contrasts: list[Contrast], paper_repeats: int) -> Verdict:
    """The claim that every difference lies within its margin: a test of equivalence.

    Where as many repeats as the paper's leave it open, the estimates decide, as the paper's do.
    """
    if verdict := _unmeasured(contrasts):
        return verdict
    count, repeats = len(contrasts), _fewest(contrasts)
    ranked = sorted(contrasts, key=lambda each: _in_reaches(each.room, each))
    if beyond := sum(each.room < -each.reach(count) for each in contrasts):
        outcome, reason = NOT_REPRODUCED, f"The change exceeds the margin in {_of(beyond, count)}."
    elif all(each.room >= each.reach() for each in contrasts):
        outcome, reason = REPRODUCED, f"The interval lies within the margin in {_of(count, count)}."
    elif repeats >= FULL_SHARE * paper_repeats:
        inside = sum(each.room >= 0 for each in contrasts)
        outcome = REPRODUCED if inside == count else NOT_REPRODUCED
        reason = (
            f"The estimate lies within the margin in {_of(inside, count)}, but {repeats} repeats "
            "leave the other side of it open."
        )
    else:
        outcome, reason = TOO_FEW, _too_few(repeats)
    return Verdict(outcome, f"{reason} {_quote(ranked)}")


def judge_coverage(covered: pd.Series, level: float, among: int = 1) -> Verdict:
    """The claim that coverage is at least `level`; `covered` is 0 or 1, indexed by repeat.

    It holds if the interval reaches the level and rules out a shortfall of COVERAGE_SHORTFALL.
    Of several readings, one would do the second by luck, so that allows for the `among`.
    """
    found = clustered_mean(covered)
    if found.repeats < FEWEST_REPEATS:
        return Verdict(TOO_FEW, _too_few(found.repeats))
    # The number of independent comparisons that would give this error.
    share, size = found.value, float(found.repeats)
    if found.error > 0:
        size = min(covered.count(), share * (1 - share) / found.error**2)
    low, high = _wilson(share, size, 1 - CONFIDENCE)
    lowest, _ = _wilson(share, size, (1 - CONFIDENCE) / among)
    stated = f"Coverage is {share:.3f} ({low:.3f} to {high:.3f}) over {found.repeats} repeats"
    if high < level:
        return Verdict(NOT_REPRODUCED, f"{stated}, which is below {level:g}.", share)
    if lowest < level - COVERAGE_SHORTFALL:
        return Verdict(TOO_FEW, f"{_too_few(found.repeats)} {stated}.", share)
    relation = "above" if low > level else "consistent with"
    return Verdict(REPRODUCED, f"{stated}, which is {relation} {level:g}.", share)


def _wilson(share: float, size: float, miss: float) -> tuple[float, float]:
    z = special.ndtri(1 - miss / 2)
    centre = (size * share + z**2 / 2) / (size + z**2)
    reach = z * math.sqrt(size * share * (1 - share) + z**2 / 4) / (size + z**2)
    return centre - reach, centre + reach


def _unmeasured(contrasts: list[Contrast]) -> Verdict | None:
    if not contrasts:
        return Verdict(NOT_RUN, "The runs hold nothing to compare it with.")
    repeats = _fewest(contrasts)
    if repeats >= FEWEST_REPEATS:
        return None
    short = [each.label for each in contrasts if each.difference.repeats == repeats]
    where = f" That is for {short[0]}." if len(short) < len(contrasts) else ""
    return Verdict(TOO_FEW, _too_few(repeats) + where, shown=contrasts[0])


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
