"""A result's tables. Their columns are public."""

import math

import pandas as pd

from relerr.criteria import all_measures
from relerr.inference.statistics import Interval
from relerr.results.estimates import Estimates
from relerr.results.records import Observed

ABSENT = Interval(math.nan, math.nan, math.nan)
_PAIR_COLUMNS = ("first", "second", "delta", "std_error", "ci_low", "ci_high", "p_value", "winner")
_SENSITIVITY_NUMBERS = ("delta", "robustness_value", "interval_robustness_value")
_SIMULTANEOUS_COLUMNS = {
    "first": "first",
    "second": "second",
    "delta": "delta",
    "ci_low": "joint_low",
    "ci_high": "joint_high",
    "winner": "joint_winner",
}


def pairs_frame(estimates: Estimates) -> pd.DataFrame:
    return _frame(estimates, {column: column for column in _PAIR_COLUMNS})


def simultaneous_frame(estimates: Estimates) -> pd.DataFrame:
    return _frame(estimates, _SIMULTANEOUS_COLUMNS)


def models_frame(estimates: Estimates) -> pd.DataFrame:
    columns: dict[str, list[str] | list[float]] = {"candidate": estimates.verdict.candidates}
    for measure in all_measures():
        found = [
            estimates.worth.of(name, measure) or ABSENT for name in estimates.verdict.candidates
        ]
        for suffix, values in zip(("", "_low", "_high"), zip(*found, strict=True), strict=True):
            columns[measure + suffix] = list(values)
    return pd.DataFrame(columns)


def policies_frame(estimates: Estimates) -> pd.DataFrame:
    numbers = ["share", "value", "value_low", "value_high"]
    policies = estimates.advice.policies if estimates.advice else []
    rows = [
        (each.label, each.kind, each.share, *(ABSENT if each.is_guess else each.value))
        for each in policies
    ]
    frame = pd.DataFrame(rows, columns=["policy", "kind", *numbers])
    return frame.astype(dict.fromkeys(numbers, float))


def sensitivity_frame(estimates: Estimates) -> pd.DataFrame:
    frame = _frame(
        estimates, {column: column for column in ("first", "second", *_SENSITIVITY_NUMBERS)}
    )
    frame["strongest_covariate"] = estimates.confounding.strongest_covariate
    frame["covariate_strength"] = estimates.confounding.covariate_strength
    return frame.astype(dict.fromkeys([*_SENSITIVITY_NUMBERS, "covariate_strength"], float))


def drivers_frame(estimates: Estimates) -> pd.DataFrame:
    groups, numbers = estimates.groups, ["p_value", "raw_p_value"]
    rows = [
        (name, p_value, groups.raw_p_values.get(name))
        for name, p_value in (groups.drivers or {}).items()
    ]
    return pd.DataFrame(rows, columns=["covariate", *numbers]).astype(dict.fromkeys(numbers, float))


def by_arm_frame(estimates: Estimates) -> pd.DataFrame:
    rows = [
        (each.arm, each.observed.rows, each.missing, each.observed.events, each.observed.mean)
        for each in estimates.unadjusted.by_arm
    ]
    frame = pd.DataFrame(rows, columns=["arm", "rows", "missing", "events", "mean"])
    return frame.astype({"rows": int, "missing": int, "events": "Int64", "mean": float})


def subgroups_frame(estimates: Estimates) -> pd.DataFrame:
    numbers = ["effect", "effect_low", "effect_high", "predicted"]
    frame = pd.DataFrame(
        [
            (each.covariate, each.group, each.rows, *each.effect, each.predicted, each.arm)
            for each in estimates.groups.subgroups
        ],
        columns=["covariate", "group", "rows", *numbers, "arm"],
    ).astype({"rows": int} | dict.fromkeys(numbers, float))
    groups = estimates.groups.subgroups
    return pd.concat(
        [
            frame if estimates.arms else frame.drop(columns="arm"),
            _observed_frame([each.control for each in groups]).add_prefix("control_"),
            _observed_frame([each.treated for each in groups]).add_prefix("treated_"),
        ],
        axis=1,
    )


def _observed_frame(cells: list[Observed | None]) -> pd.DataFrame:
    types = {"rows": "Int64", "events": "Int64", "mean": "float64"}
    rows = [each or (None,) * len(types) for each in cells]
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _frame(estimates: Estimates, field_of: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            # As text, pandas would turn an undecided pair's None into NaN.
            column: pd.Series(
                [getattr(pair, field) for pair in estimates.verdict.pairs],
                dtype=object if column == "winner" else None,
            )
            for column, field in field_of.items()
        }
    )
