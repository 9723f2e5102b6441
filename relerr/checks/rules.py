"""Rules among the candidates: a criterion must judge decisions, and a rule must be marked."""

from collections.abc import Mapping, Sequence

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.criteria import criterion_named
from relerr.tables.cells import listing

_ROWS_PROBED = 100


def check_rules(names: Sequence[str], criterion: str) -> None:
    if names and not criterion_named(criterion).judges_decisions:
        raise RelerrError(
            f"A rule such as {names[0]!r} predicts no effects, so criterion={criterion} cannot "
            "judge it. Use criterion=policy."
        )


def unmarked_rules(predictions: Mapping[str, Array], criterion: str) -> list[str]:
    """A warning if any of these predictions look like a rule's decisions."""
    if not criterion_named(criterion).judges_decisions:
        return []
    names = [name for name, each in predictions.items() if _are_decisions(each)]
    if not names:
        return []
    return [
        f"The predictions of {listing(names)} are all 0 or 1, and were read as effects of that "
        "size. If they say whom to treat, give them as relerr.Rule(decisions), or as "
        "rules=[COLUMN] on the command line."
    ]


def _are_decisions(values: Array) -> bool:
    starts_so = np.isin(values[..., :_ROWS_PROBED], (0, 1)).all()
    return bool(starts_so and np.ptp(values) == 1 and np.isin(values, (0, 1)).all())
