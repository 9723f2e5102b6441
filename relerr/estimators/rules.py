"""`relerr.Rule`: a candidate that says whom to treat, and not how large the effect is."""

from typing import Any

import numpy as np

from relerr.core.errors import RelerrError
from relerr.estimators.introspection import known_arms, match_arms, own_columns
from relerr.tables.arms import Arms
from relerr.tables.by_arm import Decisions

_ECONML_POLICIES = ("econml.policy", "econml.cate_interpreter")


class Rule:
    """A treatment rule, to be judged by `compare` with ``criterion="policy"``.

    A plain column of predictions is read as effects. A `Rule` is followed as it stands, whatever
    the `cost` and `better`. If it treats more rows than the `budget` allows, a random part of
    those rows is treated.

    Parameters
    ----------
    decisions : array-like or callable
        For each row, True or 1 to treat it and False or 0 not to, or else the label of the arm
        that it should get. A function of X may return them.

    Examples
    --------
    >>> import numpy as np, relerr
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(2000, 2)), rng.integers(2, size=2000)
    >>> outcome = treated * (2 + 3 * X[:, 0]) + rng.normal(size=2000)
    >>> rules = {"high": relerr.Rule(X[:, 0] > 0), "everyone": relerr.Rule(True)}
    >>> relerr.compare(X, treated, outcome, rules, criterion="policy", cost=2).winner
    'high'
    """

    def __init__(self, decisions: Any) -> None:
        self._decisions = decisions

    def treat(self, X: Any) -> Any:
        """The decision for each row of `X`."""
        return self._decisions(X) if callable(self._decisions) else self._decisions

    def _as_candidate(self, X: Any) -> Any:
        return self.treat(X)


def is_rule(candidate: Any) -> bool:
    return isinstance(candidate, Rule) or _is_econml_policy(candidate)


def decisions_of(name: str, rule: Any, X: Any, arms: Arms) -> Decisions:
    """What a `Rule`, or a fitted policy tree or forest of EconML's, decides for the rows of `X`."""
    if type(rule) is Rule and is_rule(rule._decisions):
        return decisions_of(name, rule._decisions, X, arms)
    try:
        is_ours = isinstance(rule, Rule)
        return Decisions(rule._as_candidate(X) if is_ours else _econml(name, rule, X, arms))
    except RelerrError:
        raise
    except Exception as error:
        raise RelerrError(
            f"The rule {name!r} failed on X with {type(error).__name__}: {error}. It must be "
            "fitted and accept X as given; otherwise pass relerr.Rule(its decisions)."
        ) from error


def _is_econml_policy(candidate: Any) -> bool:
    return any(kind.__module__.startswith(_ECONML_POLICIES) for kind in type(candidate).__mro__)


def _econml(name: str, policy: Any, X: Any, arms: Arms) -> Any:
    """EconML numbers its arms. Only its doubly robust policies remember their labels."""
    learner, labels = getattr(policy, "drlearner_", policy), [arms.control, *arms.treated]
    decide = policy.treat if hasattr(policy, "treat") else policy.predict
    numbers = np.asarray(decide(own_columns(name, learner, X)), dtype=int)
    own = known_arms(learner)
    places = list(range(len(labels))) if own is None else match_arms(name, own, labels)
    if not np.isin(numbers, places).all():
        raise RelerrError(
            f"The rule {name!r} chooses an arm that is not being compared. Give the rows of all "
            "its arms, with control= and without treated=."
        )
    given = np.argmax(numbers[:, None] == places, axis=1)
    return given > 0 if len(labels) == 2 else np.array(labels, dtype=object)[given]
