"""The rule's words and drawing, read as a person would, against what `treat` does."""

import re
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from relerr.decisions.policy_tree import arms_given, grow_trees
from relerr.decisions.rule import Question, TreeRule
from relerr.inference.statistics import Interval
from relerr.inference.subgroups import Binned
from relerr.tables.arms import Arms
from relerr.tables.bins import Bins
from relerr.tables.schema import Schema

ROWS = 400
LABELS = ["north", "south", "west", "east"]


def table(rng, is_new):
    X = pd.DataFrame(
        {
            "age": rng.integers(20, 70, ROWS).astype(float),
            "level": rng.choice([0, 5, 10, 20, 99] if is_new else [5, 10, 20], ROWS).astype(float),
            "region": rng.choice(LABELS + ["mars"] * is_new, ROWS).astype(object),
        }
    )
    X.loc[: rng.choice([-1, 9]), "region"] = "rare"
    for name in X:
        X.loc[rng.random(ROWS) < (0.2 if is_new else rng.choice([0, 0.15])), name] = np.nan
    return X


def holds(condition, X):
    name, words = condition.split(" is ")
    column = X[name]
    if negated := re.fullmatch("(?:not|neither) (.*)", words):
        return ~holds(f"{name} is {negated[1].replace(' nor ', ' or ')}", X)
    fits = column.isna() & words.endswith("missing")
    for part in re.split(", | or (?!more)", words):
        ends = [float(each) for each in re.findall(r"\d+", part)]
        if part.startswith("under"):
            fits |= column < ends[0]
        elif ends:
            fits |= column.between(ends[0], np.inf if part.endswith("more") else ends[-1])
        elif part == "other":
            fits |= column.notna() & ~column.isin(LABELS)
        else:
            fits |= column.astype(object) == part
    return fits


def by_words(rule, X):
    arms = np.full(len(X), "none", dtype=object)
    for clause in str(rule).split("; "):
        action, cases = clause.split(" if ", 1)
        for case in cases.split(", or if "):
            fits = np.all([holds(each, X) for each in case.split(" and ")], axis=0)
            arms[fits] = "a" if action == "treat" else action.removeprefix("give ")
    return arms


def by_drawing(node, X):
    if not isinstance(node, Question):
        return np.full(len(X), node)
    return np.where(holds(node.text, X), by_drawing(node.yes, X), by_drawing(node.no, X))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_the_words_and_the_drawing_say_what_the_rule_does(seed, count):
    rng = np.random.default_rng(seed)
    X, new = table(rng, is_new=False), table(rng, is_new=True)
    names = rng.choice(X.columns, rng.integers(1, 3), replace=False).tolist()
    schema = Schema.learn(X[names])
    bins = [Bins.learn(*each, 8) for each in schema.paired(X)]
    codes = [each.codes(*pair) for each, pair in zip(bins, schema.paired(X), strict=True)]
    columns = [
        Binned(own, np.array(each.groups), each.cuts is not None)
        for each, own in zip(bins, codes, strict=True)
    ]
    benefits = rng.normal(size=(count, 12, 12))[:, codes[0], codes[-1]] / ROWS
    tree = grow_trees(columns, benefits, np.full(ROWS, 1 / ROWS), np.arange(ROWS) % 2, None)[0]
    treated = ("a", "b")[:count]
    rule = TreeRule.of(tree, bins, [schema], Arms("none", treated, treated), Interval(0, 0, 0), 0)
    labels, valued = np.array(["none", *treated], dtype=object), arms_given(tree, codes, ROWS)

    def treat(rows):
        with warnings.catch_warnings(action="ignore"):
            return labels[rule.treat(rows)] if count == 1 else rule.treat(rows)

    assert treat(X).tolist() == labels[valued].tolist()
    assert by_drawing(rule.questions(), X).tolist() == valued.tolist()
    if rule.bins:
        assert by_words(rule, X).tolist() == treat(X).tolist(), str(rule)
        assert by_words(rule, new).tolist() == treat(new).tolist(), str(rule)
