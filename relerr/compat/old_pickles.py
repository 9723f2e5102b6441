"""The classes that only the pickles of earlier releases name."""

from typing import Any

from relerr.results.estimates import Estimates


class FlatEstimates:
    """Releases up to 0.3.0 kept all of a result's fields side by side. It becomes `Estimates`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("advice") is not None:
            state["advice"] = vars(state["advice"])
        vars(self).update(vars(Estimates.from_flat(state)))
        self.__class__ = Estimates  # type: ignore[assignment]


class Advice:
    """Holds the advice of release 0.3.0, which `Estimates` migrates."""


class Inputs:
    """Holds the schema in a `Selection` of release 0.2.0."""
