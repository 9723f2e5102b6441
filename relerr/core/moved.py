"""The module paths of earlier releases, which pickles and users' YAML files name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_IN_CORE = ("arrays", "cache", "errors", "files", "paths", "provenance", "seeds", "threads")
_IN_RENDER = ("escaping", "formats", "page", "style", "table", "terminal")
_MODULES = {
    **{f"relerr.{name}": f"relerr.core.{name}" for name in _IN_CORE},
    **{f"relerr.report.{name}": f"relerr.render.{name}" for name in _IN_RENDER},
    "relerr.datasets.sample": "relerr.core.sample",
    "relerr.datasets.user": "relerr.tables",
    "relerr.datasets.user.encoding": "relerr.tables.schema",
    "relerr.tables.encoding": "relerr.tables.schema",
    "relerr.nuisance.network.rows": "relerr.nuisance.network.tensors",
    "relerr.nuisance.stack.ridge": "relerr.nuisance.stack.linear",
    "relerr.nuisance.stack.factors": "relerr.nuisance.stack.term_search",
    "relerr.nuisance.stack.scaling": "relerr.core.scaling",
    "relerr.nuisance.stack.trees": "relerr.core.boosters",
    "relerr.estimators.protocol": "relerr.estimators.adapter",
    "relerr.comparison.findings": "relerr.comparison.old_pickles",
    "relerr.comparison.selection.fitting": "relerr.comparison.old_pickles",
    "relerr.report.comparison": "relerr.comparison",
}
_CLASSES = {"Linear": "LinearPredictor", "Units": "Standardiser"}
_CLASSES |= {"CovariateEncoder": "Schema", "_Measurement": "Covariate", "_Category": "Covariate"}


class _OldPaths:
    """Imports an old path as a module that holds the names of its successor."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, last = name.rpartition(".")
        new = _MODULES.get(name) or (package in _MODULES and f"{_MODULES[package]}.{last}")
        if not new or find_spec(new) is None:
            return None
        return ModuleSpec(name, self, loader_state=new, is_package=True)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        names = vars(import_module(module.__spec__.loader_state))
        vars(module).update({key: names[key] for key in names if not key.startswith("__")})
        vars(module).update({old: names[new] for old, new in _CLASSES.items() if new in names})


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
