"""What to say of the bias that the nuisances leave."""

from collections.abc import Iterator, Sequence

from relerr.checks.diagnostic import Diagnostic
from relerr.scoring.bias import Bias

# Biases of the average effect, in its standard errors.
_NOTED = 0.5
_WARNED_IF_FIXED = 1.0
_WARNED_IF_GROWN = 4.0  # the interval is then little but the estimate of the bias


def check_biases(biases: Sequence[Bias], arms: Sequence[object]) -> Iterator[Diagnostic]:
    """`arms` are the labels of the treated ones."""
    for bias in biases:
        errors = bias.size / bias.std_error
        if errors <= _NOTED:
            continue
        whose = f" of {str(arms[bias.arm])!r}" if len(arms) > 1 else ""
        change = f"the average effect{whose} by {bias.size:.2g}, or {errors:.1f} standard errors"
        if bias.used_rows is None:
            yield Diagnostic(
                "biased_nuisances",
                "The chosen nuisance models leave confounding that the covariates can explain: "
                f"more flexible ones move {change}. The intervals are widened by that much, and "
                "the estimates stay biased. Use nuisance=stacked, which grows with the rows.",
                is_note=errors <= _WARNED_IF_FIXED,
            )
            continue
        fix = (
            "More free memory, or fewer covariates, would let them learn from more rows."
            if bias.is_cut_short
            else "Give the propensity if it is known, or add columns that state more directly "
            "how the treatment was chosen."
        )
        yield Diagnostic(
            "biased_nuisances",
            "The nuisance models were still learning the confounding: going from "
            f"{bias.reference_rows:,} to {bias.used_rows:,} rows moved {change}. About as much "
            f"bias may be left, and the intervals are widened for it. {fix}",
            is_note=errors <= _WARNED_IF_GROWN,
        )
