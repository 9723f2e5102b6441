"""The closed vocabulary in which a fitted model is saved.

A formula is plain data, and maps a matrix (rows, inputs) to a matrix (rows, outputs). The names in
`KINDS` and each kind's fields are the stored format: add kinds, but never change one.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from scipy.special import expit

from relerr.core.arrays import Array
from relerr.core.lightgbm_import import lightgbm

STEP, HINGE, LINE = range(3)
_LEAST_EXPONENT = -30  # subnormal numbers are slow
_ACTIVATIONS = {
    "logistic": expit,
    "elu": lambda values: np.maximum(values, np.expm1(np.clip(values, _LEAST_EXPONENT, 0))),
    "expm1": np.expm1,
    "reciprocal": np.reciprocal,
    "sqrt": np.sqrt,
    "single": lambda values: values.astype(np.float32).astype(np.float64),
    "round": np.rint,
}


class NoFormulaError(TypeError):
    """A model is of a kind that the vocabulary cannot express."""


class Formula:
    def __call__(self, values: Array) -> Array:
        raise NotImplementedError

    def then(self, *steps: "Formula") -> "Formula":
        return Chain((self, *steps))

    def times(self, factor: Any) -> "Formula":
        """By a number, or by one for each output."""
        return Product((self, constant(factor)))


@dataclass(frozen=True, eq=False)
class Linear(Formula):
    """`slopes` has a row for each of `columns`, and a column for each output."""

    columns: Array
    slopes: Array
    intercept: Array

    def __call__(self, values: Array) -> Array:
        return np.asarray(values[:, self.columns] @ self.slopes + self.intercept)


@dataclass(frozen=True, eq=False)
class Columns(Formula):
    columns: Array

    def __call__(self, values: Array) -> Array:
        return values[:, self.columns]


@dataclass(frozen=True, eq=False)
class Standardise(Formula):
    mean: Array
    scale: Array

    def __call__(self, values: Array) -> Array:
        return np.asarray((values - self.mean) / self.scale)


@dataclass(frozen=True, eq=False)
class Clip(Formula):
    low: Array
    high: Array

    def __call__(self, values: Array) -> Array:
        return np.clip(values, self.low, self.high)


@dataclass(frozen=True, eq=False)
class Activation(Formula):
    """A function of each value alone. "single" rounds to single precision."""

    name: str

    def __call__(self, values: Array) -> Array:
        return np.asarray(_ACTIVATIONS[self.name](values))


@dataclass(frozen=True, eq=False)
class Trees(Formula):
    """The sum of a LightGBM model's trees, from its text."""

    text: str

    @classmethod
    def of(cls, booster: Any, size: int | None = None) -> "Trees":
        """The first `size` trees. Each column's least and largest training value is left out."""
        text = booster.model_to_string(num_iteration=size)
        blank = "feature_infos=" + " ".join(["none"] * booster.num_feature())
        return cls(re.sub(r"(?m)^feature_infos=.*$", blank, text, count=1))

    def __call__(self, values: Array) -> Array:
        return np.asarray(self._booster.predict(values, raw_score=True, num_threads=1))[:, None]

    @cached_property
    def _booster(self) -> Any:
        return lightgbm().Booster(model_str=self.text)


@dataclass(frozen=True, eq=False)
class NodeForest(Formula):
    """The sum of trees of any shape, whose nodes are numbered through. A leaf's `left` is 0."""

    roots: Array
    columns: Array
    cuts: Array
    left: Array
    right: Array
    outputs: Array

    @classmethod
    def of(cls, trees: Sequence[Any], outputs: Sequence[Array]) -> "NodeForest":
        """From trees in scikit-learn's layout, and a row of outputs for each of their nodes."""
        sizes = [len(each) for each in outputs]
        roots = np.cumsum([0, *sizes[:-1]])
        columns, cuts, *children = (
            np.concatenate([getattr(tree, name) for tree in trees])
            for name in ("feature", "threshold", "children_left", "children_right")
        )
        left, right = (np.where(each < 0, 0, each + np.repeat(roots, sizes)) for each in children)
        return cls(roots, columns, cuts, left, right, np.vstack(outputs) * (left == 0)[:, None])

    def __call__(self, values: Array) -> Array:
        nodes = np.tile(self.roots, len(values))
        moving = np.flatnonzero(self.left[nodes])
        while len(moving):
            at = nodes[moving]
            is_right = values[moving // len(self.roots), self.columns[at]] > self.cuts[at]
            # A child comes after its parent, so that no file can make this loop for ever.
            nodes[moving] = np.maximum(np.where(is_right, self.right[at], self.left[at]), at + 1)
            moving = moving[self.left[nodes[moving]] > 0]
        return np.asarray(self.outputs[nodes.reshape(len(values), len(self.roots))].sum(axis=1))


@dataclass(frozen=True, eq=False)
class Splines(Formula):
    """Sums of terms, each a product of factors. `coefficients` has a row for each term.

    Factor i belongs to `terms[i]`. It is a STEP, HINGE or LINE in side·(x[column] − knot).
    """

    terms: Array
    columns: Array
    shapes: Array
    sides: Array
    knots: Array
    coefficients: Array

    def __call__(self, values: Array) -> Array:
        design = np.ones((len(self.coefficients), len(values)))
        by_column = np.ascontiguousarray(values.T)
        factors = zip(self.terms, self.columns, self.shapes, self.sides, self.knots, strict=True)
        for term, column, shape, side, knot in factors:
            gap = by_column[column] - knot if side > 0 else knot - by_column[column]
            design[term] *= gap > 0 if shape == STEP else gap.clip(0) if shape == HINGE else gap
        return np.asarray(design.T @ self.coefficients)


@dataclass(frozen=True, eq=False)
class Kernels(Formula):
    """Σ weight·exp(−‖x − centre‖²/2). `weights` has a row for each of `centres`."""

    centres: Array
    weights: Array

    def __call__(self, values: Array) -> Array:
        exponent = values @ self.centres.T
        exponent -= np.sum(values**2, axis=1, keepdims=True) / 2
        exponent -= np.sum(self.centres**2, axis=1) / 2
        return np.asarray(np.exp(np.maximum(exponent, _LEAST_EXPONENT)) @ self.weights)


@dataclass(frozen=True, eq=False)
class Sum(Formula):
    """A part with one output is added to every output of the others."""

    parts: Sequence[Formula]

    def __call__(self, values: Array) -> Array:
        return reduce(np.add, (part(values) for part in self.parts))


@dataclass(frozen=True, eq=False)
class Product(Formula):
    parts: Sequence[Formula]

    def __call__(self, values: Array) -> Array:
        return reduce(np.multiply, (part(values) for part in self.parts))


@dataclass(frozen=True, eq=False)
class Chain(Formula):
    """Each part reads the outputs of the one before."""

    parts: Sequence[Formula]

    def __call__(self, values: Array) -> Array:
        return reduce(lambda found, part: part(found), self.parts, values)


@dataclass(frozen=True, eq=False)
class Join(Formula):
    """The parts' outputs, side by side."""

    parts: Sequence[Formula]

    def __call__(self, values: Array) -> Array:
        return np.hstack([part(values) for part in self.parts])


KINDS: dict[str, type[Formula]] = {
    "linear": Linear,
    "columns": Columns,
    "standardise": Standardise,
    "clip": Clip,
    "activation": Activation,
    "trees": Trees,
    "node_forest": NodeForest,
    "splines": Splines,
    "kernels": Kernels,
    "sum": Sum,
    "product": Product,
    "chain": Chain,
    "join": Join,
}


def linear(slopes: Any, intercept: Any = 0.0) -> Linear:
    """On all the inputs. A vector of `slopes` gives one output."""
    matrix = np.asarray(slopes, dtype=np.float64)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    return Linear(np.arange(len(matrix)), matrix, np.ravel(intercept).astype(np.float64))


def constant(outputs: Any) -> Linear:
    return linear(np.zeros((0, np.size(outputs))), outputs)


def network_formula(layers: Sequence[tuple[Any, Any]]) -> Formula:
    """Dense layers, each as its weights and biases, with an ELU between them."""
    return Chain([step for layer in layers for step in (Activation("elu"), linear(*layer))][1:])


def weighted_sum(weights: Sequence[Any] | Array, models: Sequence[Any]) -> Formula:
    """Models whose weight is 0 are left out."""
    pairs = zip(weights, models, strict=True)
    parts = [formula_of(model).times(weight) for weight, model in pairs if np.any(weight)]
    return Sum(parts or [constant(0)])


def formula_of(model: Any) -> Formula:
    """`model` itself, or what its `formula` method gives."""
    if isinstance(model, Formula):
        return model
    owner, arguments = (model.func, model.args) if isinstance(model, partial) else (model, ())
    is_ours = getattr(owner, "__module__", "").startswith("relerr.")
    if not (is_ours and hasattr(owner, "formula")):
        raise NoFormulaError(type(model).__name__)
    found: Formula = owner.formula(*arguments)
    return found
