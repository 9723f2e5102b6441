"""The recipes of docs/architecture.md, applied as they stand to a copy of the package."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.core.paths import PACKAGE_DIR

ROOT = PACKAGE_DIR.parent
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
WORDS = ["data=t.csv", "treatment=w", "outcome=y", "nuisance=linear", "jobs=1"]
START = """
import numpy as np, pandas as pd, relerr
d = pd.read_csv("t.csv")
rows, quick = (d[["x"]], d.w, d.y), dict(nuisance="linear", jobs=1)
"""


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    for name in ("relerr", "conf"):
        shutil.copytree(ROOT / name, folder / name)
    for kind, name, body in re.findall(r"```(py|diff)\n# (\S+)\n(.*?)```", PAGE, re.DOTALL):
        if kind == "diff":
            lines = body.splitlines(keepends=True)
            old, new = ("".join(at[1:] for at in lines if at[0] != sign) for sign in "+-")
            text = (folder / name).read_text(encoding="utf-8")
            assert text.count(old) == 1, name
            body = text.replace(old, new)
        (folder / name).write_text(body, encoding="utf-8")
    x, other, noise = np.random.default_rng(0).normal(size=(3, 2000))
    w, days = np.arange(2000) % 2, 1 + np.arange(2000) % 7
    columns = {"x": x, "w": w, "y": 2 * x * w + noise, "good": x, "poor": other, "days": days}
    pd.DataFrame(columns).to_csv(folder / "t.csv", index=False)
    return folder


def run(folder, *words):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return " ".join((done.stdout + done.stderr).split())


def test_a_new_criterion_works_everywhere(copy):
    words = ["compare", *WORDS, "candidates=[good,poor]", "criterion=top_half", "out=top"]
    said = run(copy, "-m", "relerr", *words)
    assert said.startswith("Use good to rank the rows") and "top-half gain is higher" in said
    assert "Top-half gain" in (copy / "top" / "report.html").read_text(encoding="utf-8")
    program = """
good = relerr.Comparison.load("top").models.iloc[0]
assert good.top_half_low < 2 / np.sqrt(2 * np.pi) < good.top_half_high  # E[2x; x > 0]
assert relerr.Scorer(*rows, criterion="top_half", **quick).score(-d.x) < -0.7
arm = np.resize(["none", "mail", "call"], len(d))
assert relerr.compare(d[["x"]], arm, d.y, {"a": 1}, control="none", criterion="top_half", **quick)
print(relerr.select(*rows, ["constant", "r_lasso"], criterion="top_half", **quick).winner)
"""
    assert run(copy, "-c", START + program) == "r_lasso"


def test_a_new_role_is_read_and_checked_in_python_and_by_the_commands(copy):
    assert "exposure=COLUMN for how many days" in run(copy, "-m", "relerr", "select", "-h")
    words = ["-m", "relerr", "compare", *WORDS, "candidates=[good,poor]"]
    assert "Covariates (1): x." in run(copy, *words, "exposure=days", "out=rate")
    assert "Give a number of days above 0" in run(copy, *words, "covariates=[days]", "exposure=x")
    data = pd.read_csv(copy / "t.csv")
    by_hand = relerr.compare(
        data[["x"]], data.w, data.y / data.days, data[["good", "poor"]], nuisance="linear"
    )
    delta = by_hand.pairs["delta"][0]
    assert pd.read_csv(copy / "rate" / "pairs.csv")["delta"][0] == pytest.approx(delta)
    program = """
days = d.days.where(d.index > 0)
chosen = relerr.select(*rows, "constant", exposure=days, missing="drop", **quick)
assert chosen.warnings[0].startswith("Dropped 1 of 2,000 rows. The exposure column 'days'")
assert relerr.Scorer(*rows, exposure=d.days, **quick).score(d.x) < 1
print(relerr.compare(*rows, d[["good", "poor"]], exposure=d.days, **quick).pairs.delta[0])
"""
    assert float(run(copy, "-c", START + program)) == pytest.approx(delta)


def test_a_keyword_that_is_no_role_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'exposure'"):
        relerr.compare(None, [0, 1], [0, 1], {"a": 1}, exposure=[1, 1])


def test_the_page_names_only_what_exists():
    for name, path in re.findall(r"(?:`(\w+)` in )?`(\w+/[\w/]+\.py)`", PAGE):
        source = (PACKAGE_DIR / path).read_text(encoding="utf-8")
        assert not name or re.search(rf"(?m)(def|class) {name}\b|^{name} =", source), name
