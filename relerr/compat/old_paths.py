"""The module paths of earlier releases, which pickles and users' YAML files name."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_IN_CORE = ("arrays", "cache", "errors", "files", "paths", "provenance", "seeds", "threads")
_IN_RENDER = ("escaping", "formats", "page", "style", "table", "terminal")
_RESULT = ["compat.old_pickles", "results.records", "inference.statistics"]

# Each old module or package below relerr, and the modules that now hold its names. A module within
# an old package is looked for within the first of these.
_MOVED: dict[str, list[str]] = {
    # Releases 0.1.0 and 0.2.0
    **{name: [f"core.{name}"] for name in _IN_CORE},
    **{f"report.{name}": [f"render.{name}"] for name in _IN_RENDER},
    "comparison.findings": _RESULT,
    "comparison.selection.fitting": ["estimators.adapter"],
    "datasets.sample": ["core.sample"],
    "datasets.user": ["tables"],
    "datasets.user.encoding": ["tables.schema", "tables.kinds"],
    "estimators.protocol": ["estimators.adapter"],
    "inference.units": ["inference.statistics"],
    "nuisance.network.rows": ["nuisance.network.tensors"],
    "nuisance.stack.factors": ["nuisance.stack.term_search"],
    "nuisance.stack.ridge": ["nuisance.stack.linear"],
    "nuisance.stack.scaling": ["core.scaling"],
    "nuisance.stack.trees": ["core.boosters"],
    "report.comparison": ["comparison"],
    "tables.encoding": ["tables.schema", "tables.kinds"],
    # Release 0.3.0
    "comparison.estimates": _RESULT,
    "comparison.old_pickles": ["compat.old_pickles"],
    "comparison.result": ["results.comparison"],
    "comparison.rule": ["decisions.rule"],
    "comparison.selection": ["selection"],
    "comparison.selection.crossfit": ["selection.crossfit", "compat.old_pickles"],
    "inference.criteria": ["criteria"],
    "inference.criteria.candidate": ["inference.candidate"],
    "inference.diagnostics": ["checks"],
    "inference.models": ["results.records"],
    "inference.policy_tree": ["decisions.policy_tree"],
    "tables.labels": ["tables.arms", "tables.by_arm"],
}
_RENAMED = {
    "CovariateEncoder": "Schema",
    "CurveFinding": "Band",
    "Estimates": "FlatEstimates",
    "Findings": "FlatEstimates",
    "Learner": "NamedLearner",
    "Linear": "LinearPredictor",
    "PairFinding": "PairResult",
    "Stakes": "Decision",
    "Units": "Standardiser",
    "_Category": "Covariate",
    "_Measurement": "Covariate",
    "_TLearner": "TLearner",
}


class _OldPaths:
    """Imports an old path as a module that looks its names up in its successors."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not name.startswith("relerr."):
            return None
        old = name.removeprefix("relerr.")
        package, _dot, last = old.rpartition(".")
        if old in _MOVED:
            successors = _MOVED[old]
        elif package in _MOVED and _exists(successor := f"{_MOVED[package][0]}.{last}"):
            successors = [successor]
        else:
            return None
        return ModuleSpec(name, self, loader_state=successors, is_package=True)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        vars(module)["__getattr__"] = partial(_look_up, module.__spec__.loader_state)


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())


def _exists(module: str) -> bool:
    try:
        return find_spec(f"relerr.{module}") is not None
    except ModuleNotFoundError:  # what it lies within is no package
        return False


def _look_up(successors: list[str], name: str) -> Any:
    for successor in successors if not name.startswith("__") else ():
        module = import_module(f"relerr.{successor}")
        for current in (_RENAMED.get(name, name), name):
            if hasattr(module, current):
                return getattr(module, current)
    raise AttributeError(f"relerr no longer has {name!r} in relerr.{successors[0]}")
