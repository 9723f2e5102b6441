import ast

import pytest

from relerr.paths import PACKAGE_DIR

LAYERS = [
    "datasets",
    "estimators",
    "nuisance",
    "inference",
    "learners",
    "experiments",
    "report",
    "comparison",
    "cli",
]


def imports_of(layer):
    for path in (PACKAGE_DIR / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_against_the_flow_of_data(layer):
    banned = [f"relerr.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]]
    banned += [] if layer == "cli" else ["hydra", "omegaconf"]
    banned += ["torch", "pandas", "sklearn"] if layer == "inference" else []
    imported = list(imports_of(layer))
    assert imported and not [name for name in imported if name.startswith(tuple(banned))]
