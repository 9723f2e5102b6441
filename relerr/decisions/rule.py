"""The rule that a comparison found: in words, as a drawing, and applied to new rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.threads import public_call
from relerr.decisions.allocation import arms_within, offers_of, votes_for
from relerr.decisions.policy_tree import Split, Tree
from relerr.decisions.tested_rows import TestedRows
from relerr.estimators.rules import Rule
from relerr.inference.candidate import Decision
from relerr.inference.statistics import Interval
from relerr.render.numbers import share_text
from relerr.tables.arms import Arms, plain_label
from relerr.tables.bins import Bins
from relerr.tables.cells import listing
from relerr.tables.containers import as_frame, column_names, is_unnamed
from relerr.tables.kinds import Covariate
from relerr.tables.new_rows import warn_of_departures
from relerr.tables.schema import Schema
from relerr.tables.spellings import match_labels


class _Step(NamedTuple):
    """A column on the way to a leaf, and its bins that lead there."""

    column: int
    bins: set[int]


@dataclass(frozen=True)
class Question:
    """A split in words. An answer is another question, or an arm's number."""

    text: str
    yes: "Question | int"
    no: "Question | int"


@dataclass(frozen=True, eq=False, repr=False)
class TreeRule(Rule):
    """The best rule of at most two questions, under the cost, the limit and `better`.

    ``print(rule)`` gives it in words. It is a `Rule`, so `compare` can judge it on other rows.

    Attributes
    ----------
    value : tuple of float
        ``(estimate, low, high)``: what it earns per row, after costs, against treating no one.
        Each row is judged by a rule that was grown without it.
    share : float
        The share of the rows that it treats.
    part : float
        The random part that it treats of the rows that fit it: 1, unless they exceed the limit.
    """

    tree: Tree
    bins: list[Bins]
    schema: Schema
    columns: list[str]
    arms: list[Any]
    value: Interval
    share: float
    part: float = 1.0
    tested: TestedRows | None = None  # stored once, with the advice

    @classmethod
    def of(
        cls,
        tree: Tree,
        bins: list[Bins],
        schemas: Sequence[Schema],
        arms: Arms,
        value: Interval,
        share: float,
        part: float = 1.0,
    ) -> "TreeRule":
        """It keeps only the columns that the tree reads, and only their common labels.

        The first of the `schemas` is that of X, and any other holds by= columns.
        """
        used = sorted({column for path, _ in _leaves(tree, bins) for column, _ in path})
        named = {bins[column].name: bins[column].labels for column in used}
        labels = list(map(plain_label, (arms.control, *arms.treated)))
        kept = [bins[column] for column in used]
        known = {each.name: each for schema in reversed(schemas) for each in schema.used}
        schema = Schema([known[name] for name in named], None, []).only(named)
        columns = [each.name for each in schemas[0].columns]
        return cls(_renumbered(tree, used), kept, schema, columns, labels, value, share, part)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "TreeRule":
        def tree(node: Any) -> Tree:
            if not isinstance(node, dict):
                return int(node)
            return Split(node["column"], tuple(node["bins"]), tree(node["yes"]), tree(node["no"]))

        bins, schema = [Bins(**each) for each in data["bins"]], Schema.from_dict(data["schema"])
        typed: dict[str, Any] = {"tree": tree(data["tree"]), "value": Interval(*data["value"])}
        typed |= {"bins": bins, "schema": schema}
        return cls(**data | typed)

    @public_call()
    def treat(self, X: Any) -> Array:
        """The rule's decision for each new row.

        Parameters
        ----------
        X : DataFrame or array
            The covariates. A DataFrame needs only the columns that the rule names, which may
            include one of `by`.

        Returns
        -------
        ndarray
            1 to treat and 0 not to. With several treated arms, the label of the arm to give.
            A row with a gap or a new label is treated only if it fits the rule's words.
        """
        control, *treated = self.arms
        given = self.arms_of(self.checked(X))
        if self.tested is not None and given.any():
            given *= self.tested.checked(X, len(given))
        offers = offers_of(votes_for(given, len(treated)), Decision(), is_rule=True)
        budget = None if self.part == 1 or not given.any() else self.part * np.mean(given > 0)
        return Arms(control, tuple(treated), tuple(treated)).decisions(arms_within(offers, budget))

    def checked(self, X: Any) -> pd.DataFrame:
        """A user's new rows under the columns' names. It warns if they are unlike the fitted."""
        frame = as_frame(X)
        if not self.bins:
            return frame
        if is_unnamed(frame) or self._had_no_names(frame):
            every = [Covariate(name, "id") for name in self.columns]
            labels = None if self._had_no_names(frame) else self.columns
            frame = Schema(every, labels, []).table(frame).set_axis(self.columns, axis=1)
        further = [each.name for each in self.bins if each.name not in self.columns]
        if None in match_labels(further, column_names(frame)):
            raise RelerrError(
                f'The rule "{self}" reads {listing(further)}, given as by=. Give a DataFrame '
                "that has that column beside the covariates."
            )
        warn_of_departures(self.schema, frame)
        return frame

    def arms_of(self, frame: pd.DataFrame) -> Array:
        """The number of the arm for each row that fits the rule's words, whatever the limit."""
        pairs = zip(self.bins, self.schema.paired(frame), strict=True) if self.bins else ()
        codes = [bins.codes(*each) for bins, each in pairs]
        given = np.zeros(len(frame), np.int8)
        for arm in range(1, len(self.arms)):
            for case in self._cases(arm):
                fits = [np.isin(codes[column], list(bins)) for column, (_, bins) in case.items()]
                given[np.all(fits, axis=0)] = arm
        return given

    def _as_candidate(self, X: Any) -> Array:
        decisions = self.treat(X)
        return decisions > 0 if len(self.arms) == 2 else decisions  # 1 may be an arm's label

    def _had_no_names(self, frame: pd.DataFrame) -> bool:
        own = [f"x{place}" for place in range(len(self.columns))]
        return self.columns == own and not frame.columns.isin([*own, *self.schema.covariates]).any()

    def action(self, arm: int) -> str:
        if arm == 0:
            return "don't treat"
        return "treat" if len(self.arms) == 2 else f"give {self.arms[arm]}"

    def questions(self, tree: Tree | None = None) -> Question | int:
        tree = self.tree if tree is None else tree
        if not isinstance(tree, Split):
            return tree
        # "Yes" leads towards treatment, so that a row without an answer goes the way of "no".
        (yes_bins, yes), (_, no) = _sides(tree, self.bins)
        if _treated_part(no) > _treated_part(yes):
            (_, no), (yes_bins, yes) = _sides(tree, self.bins)
        text, _ = self.bins[tree.column].condition(yes_bins)
        return Question(text, self.questions(yes), self.questions(no))

    def __repr__(self) -> str:
        return (
            self._words() if self.tested is None else f"among rows like the tested, {self._words()}"
        )

    def _words(self) -> str:
        part = f"a random {share_text(self.part)}"
        if isinstance(self.tree, Split):
            return self._clauses() + ("" if self.part == 1 else f" ({part} of those rows)")
        if self.tree == 0:
            return "treat no one"
        every = "everyone" if self.tested is None else "all"
        whom = every if self.part == 1 else f"{part} of the rows"
        return f"treat {whom}" if len(self.arms) == 2 else f"give {whom} {self.arms[self.tree]}"

    def _clauses(self) -> str:
        clauses = []
        for arm in range(1, len(self.arms)):
            cases = [" and ".join(text for text, _ in each.values()) for each in self._cases(arm)]
            if cases:
                clauses.append(f"{self.action(arm)} if {', or if '.join(cases)}")
        return "; ".join(clauses)

    def _cases(self, arm: int) -> list[dict[int, tuple[str, set[int]]]]:
        """The ways to get this arm, each with a condition for each of its columns."""
        paths = [path for path, leaf in _leaves(self.tree, self.bins) if leaf == arm]
        if len(paths) == 2 and sorted(map(len, paths)) == [1, 2]:
            # "A, or if not A and B" is just "A, or if B".
            short, (first, second) = sorted(paths, key=len)
            paths = [short, [first, second] if first.column == second.column else [second]]
        cases = []
        for path in paths:
            merged: dict[int, set[int]] = {}
            for column, bins in path:
                merged[column] = merged.get(column, bins) & bins
            cases.append({at: self.bins[at].condition(bins) for at, bins in merged.items()})
        return cases


def _treated_part(branch: Tree) -> float:
    """All, some or none of a branch's rows."""
    return 0.5 if isinstance(branch, Split) else float(branch > 0)


def _sides(split: Split, bins: list[Bins]) -> list[tuple[set[int], Tree]]:
    rest = set(range(len(bins[split.column].groups))) - set(split.bins)
    return [(set(split.bins), split.yes), (rest, split.no)]


def _leaves(tree: Tree, bins: list[Bins]) -> list[tuple[list[_Step], int]]:
    if not isinstance(tree, Split):
        return [([], tree)]
    return [
        ([_Step(tree.column, side), *path], leaf)
        for side, branch in _sides(tree, bins)
        for path, leaf in _leaves(branch, bins)
    ]


def _renumbered(tree: Tree, used: list[int]) -> Tree:
    if not isinstance(tree, Split):
        return tree
    yes, no = _renumbered(tree.yes, used), _renumbered(tree.no, used)
    return replace(tree, column=used.index(tree.column), yes=yes, no=no)
