import ast
import re
from graphlib import TopologicalSorter

import pytest

from relerr.core.paths import PACKAGE_DIR
from relerr.criteria import NAMES

LIBRARY = [
    "core",
    "tables",
    "render",
    "estimators",
    "nuisance",
    "inference",
    "decisions",
    "criteria",
    "scoring",
    "checks",
    "results",
    "campaigns",
    "learners",
    "comparison",
    "selection",
    "batch",
    "compat",
]
HARNESS = ["datasets", "experiments", "report", "cli"]
LAYERS = LIBRARY + HARNESS


def tree_of(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imports_in(path):
    """Those within functions too."""
    for node in ast.walk(tree_of(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_of(layer):
    return [name for path in (PACKAGE_DIR / layer).rglob("*.py") for name in imports_in(path)]


def test_every_package_has_a_place():
    assert {path.parent.name for path in PACKAGE_DIR.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_earlier_ones(layer):
    banned = [f"relerr.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]]
    banned += [] if layer == "cli" else ["hydra", "omegaconf"]
    banned += ["torch", "pandas", "sklearn"] if layer == "inference" else []
    imported = imports_of(layer)
    assert imported and not [name for name in imported if name.startswith(tuple(banned))]


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(PACKAGE_DIR.parent).with_suffix("").parts): path
        for path in PACKAGE_DIR.rglob("*.py")
    }
    needs = {}
    for module, path in paths.items():
        names = list(imports_in(path))
        needs[module] = {*names, *(name.rpartition(".")[0] for name in names)} & paths.keys()
    assert len(list(TopologicalSorter(needs).static_order())) == len(paths)


def test_the_manual_lists_the_packages_in_this_order():
    page = (PACKAGE_DIR.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\|(?: library| harness)? \| `(\w+)` \|", page) == LAYERS


@pytest.mark.parametrize("layer", [each for each in LIBRARY if each != "criteria"])
def test_no_package_asks_for_a_criterion_by_name(layer):
    for path in (PACKAGE_DIR / layer).rglob("*.py"):
        for node in ast.walk(tree_of(path)):
            if isinstance(node, ast.Compare | ast.Subscript | ast.Match):
                parts = [*ast.walk(node)]
                words = {each.value for each in parts if isinstance(each, ast.Constant)}
                assert not ("criterion" in ast.unparse(node) and words & set(NAMES)), path
