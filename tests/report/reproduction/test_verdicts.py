from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from relerr.report.reproduction.verdicts import (
    NOT_REPRODUCED,
    NOT_RUN,
    REPRODUCED,
    TOO_FEW,
    Contrast,
    judge_advantage,
    judge_coverage,
    judge_stability,
)


def contrast(mean, repeats=20, spread=1.0, **claim):
    """Differences of mean ± spread in turn: at 20 repeats, the interval is mean ± 0.48·spread."""
    others = pd.Series(np.arange(repeats) * 100.0)
    return Contrast.of(
        "a − b", others + mean + np.resize([spread, -spread], repeats), others, **claim
    )


def test_the_interval_is_that_of_a_paired_t_test():
    first, second = map(pd.Series, np.random.default_rng(1000).normal(size=(2, 15)))
    found = Contrast.of("", first, second)
    low, high = stats.ttest_rel(first, second).confidence_interval()
    assert (found.difference.value, found.reach()) == pytest.approx(
        ((high + low) / 2, (high - low) / 2)
    )


@pytest.mark.parametrize(
    ("contrasts", "paper_repeats", "outcome", "words"),
    [
        ([contrast(1), contrast(-1, sign=-1)], 100, REPRODUCED, "+1.000 (+0.520 to +1.480)"),
        ([contrast(1), contrast(-1)], 100, NOT_REPRODUCED, "ruled out in 1"),
        ([contrast(1), contrast(0.1)], 20, NOT_REPRODUCED, "neither show it nor rule it out"),
        ([contrast(1), contrast(0.1)], 100, TOO_FEW, "Too few repeats to tell (20)"),
        ([contrast(-0.5)], 100, NOT_REPRODUCED, "ruled out"),
        ([contrast(-0.5)] + [contrast(1)] * 10, 100, TOO_FEW, "Least favourable"),
        ([contrast(1, margin=2)], 100, NOT_REPRODUCED, "margin 2.000"),
        ([contrast(1, margin=0.9)], 100, REPRODUCED, "margin 0.900"),
        ([contrast(0.4, margin=0.1)], 20, NOT_REPRODUCED, "neither show it"),
        ([contrast(0, spread=0)], 20, NOT_REPRODUCED, "0.000"),
        ([contrast(100, repeats=2)], 2, TOO_FEW, "Too few repeats to tell (2)"),
        ([contrast(9), contrast(9, repeats=0)], 20, TOO_FEW, "That is for a − b"),
        ([], 20, NOT_RUN, "nothing to compare"),
    ],
)
def test_advantage(contrasts, paper_repeats, outcome, words):
    verdict = judge_advantage(contrasts, paper_repeats)
    assert verdict.outcome == outcome and words in verdict.reason


@pytest.mark.parametrize(
    ("contrasts", "outcome", "words"),
    [
        ([contrast(0.5, margin=1), contrast(-0.5, margin=1)], REPRODUCED, "in 2 of 2"),
        ([contrast(0, spread=0)], REPRODUCED, "the one comparison"),
        ([replace(contrast(-5, margin=1), either_way=False)], REPRODUCED, "−5.000"),
        ([contrast(0, 100, margin=0.1)], REPRODUCED, "leave the other side of it open"),
        ([contrast(0.2, 100, margin=0.1)], NOT_REPRODUCED, "leave the other side of it open"),
        ([contrast(0, margin=1), contrast(-2, margin=1)], NOT_REPRODUCED, "−2.000"),
        ([contrast(0, margin=0.1)], TOO_FEW, "Too few"),  # no difference found is no proof
        ([contrast(0, spread=0, repeats=2)], TOO_FEW, "Too few"),
    ],
)
def test_stability(contrasts, outcome, words):
    verdict = judge_stability(contrasts, 100)
    assert verdict.outcome == outcome and words in verdict.reason


@pytest.mark.parametrize(
    ("covered", "repeats", "outcome", "words"),
    [
        (90, 100, REPRODUCED, "0.900 (0.825 to 0.945)"),
        (100, 100, REPRODUCED, "above 0.9"),
        (80, 100, NOT_REPRODUCED, "below 0.9"),
        (10, 10, TOO_FEW, "Too few"),
        (2, 2, TOO_FEW, "Too few"),
    ],
)
def test_coverage_of_three_pairs_that_always_agree(covered, repeats, outcome, words):
    verdict = judge_coverage(pd.Series(np.arange(repeats) < covered, dtype=float).repeat(3), 0.9)
    assert verdict.outcome == outcome and words in verdict.reason
