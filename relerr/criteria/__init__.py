"""What candidates are judged by. Each criterion is the `CRITERION` of the file with its name.

Nothing heavy loads with this file, as the command reads it before it has seen any data.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from relerr.core.errors import unknown_name

if TYPE_CHECKING:
    from relerr.criteria.records import Criterion, Measure

NAMES = ("error", "qini", "autoc", "policy")


def check_criterion(name: object) -> None:
    if name not in NAMES:
        raise unknown_name("criterion", name, NAMES)


def criterion_named(name: str) -> "Criterion":
    check_criterion(name)
    return import_module(f"{__name__}.{name}").CRITERION


def all_measures() -> dict[str, "Measure"]:
    """The columns of `Comparison.models`, in order: each criterion's measure, and the slope."""
    from relerr.criteria.slope import SLOPE

    first, *others = (criterion_named(name).measure for name in NAMES)
    found: dict[str, Measure] = {}
    for measure in (first, SLOPE, *others):
        if found.setdefault(measure.name, measure) is not measure:
            raise ValueError(f"Two measures are named {measure.name!r}.")
    return found
