"""A treatment rule that a person can read: a tree of depth 2 (Athey and Wager 2021).

The tree maximises the mean of π·(Γ − cost) over every tree on the covariates' bins. A leaf that
departs from the best action for everyone must earn more than its own noise, or the search would
find a pattern in any table. The rule is valued by growing it again without each fold in turn, and
applying each such tree to the fold that it has not seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from relerr.core.arrays import Array
from relerr.inference.subgroups import Binned

_MOST_COLUMNS = 6  # those whose best single split is strongest
# In standard errors of a leaf's benefit. The last is added for a leaf that takes two questions.
_PENALTY, _LEAST_PENALTY, _DEPTH_PENALTY = 0.8, 0.2, 0.3
_LEAST_SHARE, _FEWEST_ROWS = 0.01, 20  # of a leaf
_BUDGET_STEPS = 200
_SHARE, _SQUARES, _BENEFITS = 0, 1, slice(2, None)  # the sums that are kept for each set of rows


@dataclass(frozen=True)
class Split:
    """Rows whose bin of `column` is among `bins` go to `yes`. A leaf is an arm; 0 treats no one."""

    column: int
    bins: tuple[int, ...]
    yes: "Split | int"
    no: "Split | int"


Tree = Split | int


def arms_given(tree: Tree, codes: Sequence[Array] | dict[int, Array], rows: int) -> Array:
    """The arm for each row, from its bin in each column."""
    if not isinstance(tree, Split):
        return np.full(rows, tree, dtype=np.int8)
    branches = (arms_given(branch, codes, rows) for branch in (tree.yes, tree.no))
    return np.where(np.isin(codes[tree.column], tree.bins, kind="table"), *branches)


def grow_trees(
    columns: Sequence[Binned], benefits: Array, shares: Array, folds: Array, budget: float | None
) -> tuple[Tree, list[Tree]]:
    """The tree from all the rows, and for each fold the tree from the other folds.

    `benefits` has a row per treated arm, of each row's part in the mean net benefit. `shares` are
    the rows' parts in the budget, and sum to 1.
    """
    count = int(folds.max()) + 1
    values = np.vstack([shares, np.mean(benefits**2, axis=0), benefits])

    @cache
    def sums(*which: int) -> Array:
        """Axes: the kind of sum, the fold, and the bins of each of these columns."""
        cell, shape = folds.astype(np.intp), [count]
        for index in which:
            cell = cell * columns[index].count + columns[index].codes
            shape.append(columns[index].count)
        return np.array([np.bincount(cell, each, np.prod(shape)).reshape(shape) for each in values])

    def grow(used: Array) -> Tree:
        def used_sums(*which: int) -> Array:
            return sums(*which)[:, used].sum(axis=1)

        total = used_sums()
        least = total[_SHARE] * max(_LEAST_SHARE, _FEWEST_ROWS / len(shares))
        margins = [used_sums(index) for index in range(len(columns))]
        splits = [_splits(*each, least) for each in zip(columns, margins, strict=True)]
        strengths = [
            _strength(margin @ masks.T, total)
            for margin, masks in zip(margins, splits, strict=True)
        ]
        kept = sorted(np.argsort(strengths)[::-1][:_MOST_COLUMNS].tolist())
        choices = [(index, mask) for index in kept for mask in splits[index]]
        if not choices:
            return _Search(total[:, None, None], least, budget).best([])
        blocks = {(a, a): margins[a][:, None] * np.eye(columns[a].count) for a in kept}
        for a, b in combinations(kept, 2):
            blocks[a, b] = used_sums(a, b)
            blocks[b, a] = blocks[a, b].transpose(0, 2, 1)
        masks = block_diag(*(splits[index] for index in kept))
        # The first split keeps every row, which makes shallower trees part of the search.
        masks = np.vstack([np.arange(masks.shape[1]) < columns[kept[0]].count, masks])
        table = np.block([[blocks[a, b] for b in kept] for a in kept])
        return _Search(masks @ table @ masks.T, least, budget).best(choices)

    every = np.arange(count)
    return grow(every), [grow(np.delete(every, fold)) for fold in every]


def _splits(column: Binned, sums: Array, least: float) -> Array:
    """A row for each way to cut a column, marking the bins of one side."""
    shares, gaps = sums[_SHARE], column.count - 1
    if column.ordered:
        masks = np.tri(gaps, column.count, dtype=bool)
        if shares[gaps]:
            masks = np.vstack([masks, masks | (np.arange(column.count) == gaps)])
    else:
        seen = shares > 0
        means = sums[_BENEFITS] / np.where(seen, shares, 1)
        places = np.argsort(np.argsort(-means, axis=1), axis=1)
        leading = places[:, None] <= np.arange(gaps)[:, None]
        masks = seen & np.vstack([np.eye(column.count, dtype=bool), *leading])
    inside = masks @ shares
    return masks[(inside >= least) & (shares.sum() - inside >= least)].astype(np.float64)


def _strength(sides: Array, total: Array) -> float:
    """By how many standard errors the benefit differs across the best of these splits."""
    part = sides[_SHARE] / total[_SHARE]
    excess = sides[_BENEFITS] - part * total[_BENEFITS, None]
    variance = (1 - part) ** 2 * sides[_SQUARES] + part**2 * (total[_SQUARES] - sides[_SQUARES])
    return float(np.max(np.abs(excess) / np.sqrt(np.maximum(variance, 1e-300)), initial=0))


class _Search:
    """`both` holds the sums over the rows that two splits keep: the root's, then its child's."""

    def __init__(self, both: Array, least: float, budget: float | None) -> None:
        total, root, child = both[:, :1, :1], both[:, :, :1], both[:, :1]
        # Axes: the kind of sum, the root's side, the child's side, the root, the child.
        leaves = np.array([[both, root - both], [child - both, total - root - child + both]])
        leaves, total = np.moveaxis(leaves, 2, 0), total[:, 0, 0]
        self._for_everyone = int(np.argmax(np.r_[0, total[_BENEFITS]]))
        self._default = self._for_everyone if budget is None else 0
        self._budget = None if budget is None else budget * total[_SHARE]
        self._shares = leaves[_SHARE]
        self._values = self._leaf_values(leaves, total)
        is_empty = self._shares < 1e-9
        self._values[:, is_empty] = 0
        self._values[:, ~is_empty & (self._shares < least)] = -np.inf

    def _leaf_values(self, leaves: Array, total: Array) -> Array:
        """What each action earns in each leaf, less its penalty."""
        error = np.sqrt(np.maximum(leaves[_SQUARES], 0))
        values = np.concatenate([np.zeros_like(leaves[:1]), leaves[_BENEFITS]])
        for action, value in enumerate(values):
            if action == self._default:
                continue
            penalty = _PENALTY * error
            if action == self._for_everyone:  # under a budget, only its lead over the rest is luck
                lead = value - leaves[_SHARE] * total[_BENEFITS][action - 1] / total[_SHARE]
                penalty = np.clip(lead, _LEAST_PENALTY * error, penalty)
            value -= penalty
            value[..., 1:, 1:] -= _DEPTH_PENALTY * error[..., 1:, 1:]
        return values

    def best(self, choices: Sequence[tuple[int, Array]]) -> Tree:
        root, children, actions = (
            self._best_freely() if self._budget is None else self._best_within(self._budget)
        )

        def node(split: int, yes: Tree, no: Tree, shares: Array) -> Tree:
            if yes == no or shares.min() < 1e-9:
                return yes if shares[0] >= shares[1] else no
            column, mask = choices[split - 1]
            return Split(column, tuple(np.flatnonzero(mask).tolist()), yes, no)

        shares = np.array([self._shares[side, :, root, children[side]] for side in (0, 1)])
        yes, no = (node(children[side], *actions[side], shares=shares[side]) for side in (0, 1))
        return node(root, yes, no, shares.sum(axis=1))

    def _best_freely(self) -> tuple[int, list[int], list[tuple[int, int]]]:
        by_child = self._values.max(axis=0).sum(axis=1)
        root = int(by_child.max(axis=2).sum(axis=0).argmax())
        children = by_child[:, root].argmax(axis=1).tolist()
        actions = [self._values[:, side, :, root, children[side]].argmax(0) for side in (0, 1)]
        return root, children, [(int(yes), int(no)) for yes, no in actions]

    def _best_within(self, budget: float) -> tuple[int, list[int], list[tuple[int, int]]]:
        """The root's two sides divide the budget, which is counted in small steps."""
        treats = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])  # which of a side's two leaves
        treated = np.maximum(self._values[1:].max(axis=0), -1e300)
        # Axes: the root's side, the root, the child, the leaves treated.
        values, spent = (np.moveaxis(each, 1, -1) @ treats.T for each in (treated, self._shares))
        steps = np.clip(np.ceil(spent / budget * _BUDGET_STEPS - 1e-6), 0, _BUDGET_STEPS + 1)
        best = np.zeros((*values.shape[:2], _BUDGET_STEPS + 2))
        starts = np.arange(0, best.size, best.shape[-1]).reshape(*values.shape[:2], 1, 1)
        np.maximum.at(best.reshape(-1), (starts + steps.astype(np.intp)).ravel(), values.ravel())
        best = np.maximum.accumulate(best[..., :-1], axis=-1)
        root, first = divmod(int(np.argmax(best[0] + best[1, :, ::-1])), _BUDGET_STEPS + 1)
        children, actions = [], []
        for side, allowed in enumerate((first, _BUDGET_STEPS - first)):
            affordable = np.where(steps[side, root] <= allowed, values[side, root], -np.inf)
            child, pattern = divmod(int(affordable.argmax()), len(treats))
            yes, no = treats[pattern] * (1 + self._values[1:, side, :, root, child].argmax(axis=0))
            children.append(child)
            actions.append((int(yes), int(no)))
        return root, children, actions
