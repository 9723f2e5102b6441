"""The three ways to limit a list, checked before any data is touched."""

import math
from numbers import Real
from typing import Any

from relerr.core.errors import RelerrError, require


def check_limits(budget: Any, max_spend: Any, max_treated: Any, audience: Any = None) -> None:
    limits = {"budget": budget, "max_spend": max_spend, "max_treated": max_treated}
    given = [key for key, limit in limits.items() if limit is not None]
    if len(given) > 1:
        raise RelerrError(
            f"{' and '.join(given)} each limit the list. Give one: budget for a share of the rows, "
            "max_treated for a number of them, or max_spend for money."
        )
    require(
        budget is None or (_is_positive(budget) and budget <= 1),
        "budget",
        budget,
        "a share of the rows, above 0 and at most 1. Give money as max_spend, or a number of rows "
        "as max_treated",
    )
    is_money = max_spend is None or _is_positive(max_spend)
    require(is_money, "max_spend", max_spend, "an amount of money above 0")
    for key, count in (("max_treated", max_treated), ("audience", audience)):
        is_count = count is None or (_is_positive(count) and count == int(count))
        share = ". Give a share of the rows as budget" if key == "max_treated" else ""
        require(is_count, key, count, f"a whole number of rows, 1 or more{share}")


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
