"""The rule that a comparison found: in words, as a drawing, and applied to new rows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.threads import public_call
from relerr.decisions.policy_tree import Split, Tree
from relerr.estimators.rules import Rule
from relerr.inference.statistics import Interval
from relerr.tables.arms import Arms
from relerr.tables.bins import Bins
from relerr.tables.containers import as_frame, is_unnamed
from relerr.tables.kinds import Covariate
from relerr.tables.new_rows import warn_of_departures
from relerr.tables.schema import Schema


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
    """The best rule of at most two questions, under the `cost`, `budget` and `better` given.

    ``print(rule)`` gives it in words. It is a `Rule`, so `compare` can judge it on other rows.

    Attributes
    ----------
    value : tuple of float
        ``(estimate, low, high)``: what it earns per row, after costs, against treating no one.
        Each row is judged by a rule that was grown without it.
    share : float
        The share of the rows that it treats.
    """

    tree: Tree
    bins: list[Bins]
    schema: Schema
    columns: list[str]
    arms: list[Any]
    value: Interval
    share: float

    @classmethod
    def of(
        cls, tree: Tree, bins: list[Bins], schema: Schema, arms: Arms, value: Interval, share: float
    ) -> "TreeRule":
        """It keeps only the columns that the tree reads, and only their common labels."""
        used = sorted({column for path, _ in _leaves(tree, bins) for column, _ in path})
        named = {bins[column].name: bins[column].labels for column in used}
        labels = [
            each if isinstance(each, bool | int | float | str) else str(each)
            for each in (arms.control, *arms.treated)
        ]
        kept = [bins[column] for column in used]
        columns = [each.name for each in schema.columns]
        return cls(_renumbered(tree, used), kept, schema.only(named), columns, labels, value, share)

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
            The covariates. A DataFrame needs only those that the rule names.

        Returns
        -------
        ndarray
            1 to treat and 0 not to. With several treated arms, the label of the arm to give.
            A row with a gap or a new label is treated only if it fits the rule's words.
        """
        frame, codes = as_frame(X), []
        if self.bins:
            if is_unnamed(frame) or self._had_no_names(frame):
                every = [Covariate(name, "id") for name in self.columns]
                labels = None if self._had_no_names(frame) else self.columns
                frame = Schema(every, labels, []).table(frame).set_axis(self.columns, axis=1)
            warn_of_departures(self.schema, frame)
            pairs = zip(self.bins, self.schema.paired(frame), strict=True)
            codes = [bins.codes(*each) for bins, each in pairs]
        given = np.zeros(len(frame), np.int8)
        for arm in range(1, len(self.arms)):
            for case in self._cases(arm):
                fits = [np.isin(codes[column], list(bins)) for column, (_, bins) in case.items()]
                given[np.all(fits, axis=0)] = arm
        control, *treated = self.arms
        return Arms(control, tuple(treated), tuple(treated)).decisions(given)

    def _as_candidate(self, X: Any) -> Array:
        decisions = self.treat(X)
        return decisions > 0 if len(self.arms) == 2 else decisions  # 1 may be an arm's label

    def _had_no_names(self, frame: pd.DataFrame) -> bool:
        own = [f"x{place}" for place in range(len(self.columns))]
        return self.columns == own and not frame.columns.isin(own).any()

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
        if not isinstance(self.tree, Split):
            if len(self.arms) == 2 or self.tree == 0:
                return "treat everyone" if self.tree else "treat no one"
            return f"give everyone {self.arms[self.tree]}"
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
