"""Measure the time and memory of `compare` and `Ensemble`, and write docs/performance.md's tables.

    python -m scripts.benchmarks.benchmark_compare [CASE ...] [--release FOLDER]
        [--rival-python PATH]

Every measurement is a fresh process, and every ratio is within one case. With no CASE, those not
yet in --results are run. CausalML is no dependency of relerr: name a Python that has it. Unix only.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "performance.md"
WORKLOADS = Path(__file__).resolve().with_name("compare_workloads.py")
README_COMMAND = (
    f"data={ROOT / 'data' / 'example.csv'}",
    "treatment=coupon",
    "outcome=spend",
    "candidates=[causal_forest,linear_dml,t_learner]",
)
BYTES_PER_ROW = 150  # of the Parquet parts
COLUMNS = {
    "goals": ["Measure", "Goal", "Result", "From"],
    "limits": ["Input", "CPU time", "Peak memory"],
}

Row = tuple[str, list[str]]  # a table's name, and the cells


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    cpu_seconds: float


class Bench:
    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self.options, self.scratch = options, scratch

    def rows(self, full: int) -> int:
        return max(500, round(full * self.options.scale))

    def run(self, words: list[str], checkout: Path = ROOT, exit_code: int = 0) -> tuple[Cost, str]:
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            child = subprocess.Popen(
                words, cwd=self.scratch, env=environment, stdout=log, stderr=log
            )
            _, status, usage = os.wait4(child.pid, 0)
            seconds, child.returncode = (
                time.perf_counter() - start,
                os.waitstatus_to_exitcode(status),
            )
            log.seek(0)
            printed = log.read()
        if child.returncode != exit_code:
            raise SystemExit(f"{' '.join(words)} failed:\n{printed[-2000:]}")
        gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        cost = Cost(seconds, gigabytes, usage.ru_utime + usage.ru_stime)
        print(f"  {seconds:6.1f} s {cost.cpu_seconds:6.1f} CPU s {gigabytes:5.2f} GB", flush=True)
        return cost, printed

    def command(self, *words: str, checkout: Path = ROOT, exit_code: int = 0) -> Cost:
        """The whole of `relerr compare`, with its imports and its report."""
        command = [sys.executable, "-m", "relerr", "compare", *words, "out=result"]
        cost = self.run(command, checkout, exit_code)[0]
        shutil.rmtree(self.scratch / "result", ignore_errors=True)
        return cost

    def call(self, tool: str, rows: int, checkout: Path = ROOT, **sizes: int) -> Cost:
        """One call in Python. Its time leaves out simulating and importing; its memory does not."""
        python = self.options.rival_python if tool == "causalml" else sys.executable
        arguments = {"rows": self.rows(rows), **sizes}
        cost, printed = self.run([python, str(WORKLOADS), tool, json.dumps(arguments)], checkout)
        return replace(cost, seconds=float(printed.rpartition("seconds:")[2].split()[0]))

    def on_file(self, rows: int, kind: str = "parquet") -> Cost:
        rows, path = self.rows(rows), self.scratch / f"table.{kind}"
        needed = rows * BYTES_PER_ROW * (1 if kind == "parquet" else 3)
        if shutil.disk_usage(self.scratch).free < 1.2 * needed:
            raise SystemExit(f"{rows:,} rows need {needed / 1e9:.1f} GB of disk. Give --scratch.")
        self.run(
            [sys.executable, str(WORKLOADS), kind, json.dumps({"rows": rows, "path": str(path)})]
        )
        names = ",".join(f"model_{index}" for index in range(5))
        try:
            return self.command(f"data={path}", "treatment=w", "outcome=y", f"candidates=[{names}]")
        finally:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def median(costs: list[Cost]) -> Cost:
    return sorted(costs, key=lambda each: each.seconds)[len(costs) // 2]


def ratio(measure: str, first: Cost, second: Cost, goal: float | None, least: bool = False) -> Row:
    value = first.seconds / second.seconds
    missed = goal is not None and (value < goal if least else value > goal)
    stated = "" if goal is None else f"{'≥' if least else '≤'} {goal} ×"
    times = f"{first.seconds:.1f} and {second.seconds:.1f} s"
    return "goals", [measure, stated, f"{value:.2f} ×" + " (missed)" * missed, times]


def memory(measure: str, cost: Cost, goal: float) -> Row:
    result = f"{cost.gigabytes:.2f} GB" + " (missed)" * (cost.gigabytes >= goal)
    return "goals", [measure, f"< {goal} GB", result, f"a run of {cost.seconds:.1f} s"]


def limit(given: str, cost: Cost) -> Row:
    return "limits", [given, f"{cost.cpu_seconds:.0f} s", f"{cost.gigabytes:.2f} GB"]


def readme(bench: Bench) -> Iterator[Row]:
    turns = [
        [bench.command(*README_COMMAND, checkout=each) for each in (ROOT, bench.options.release)]
        for _ in range(bench.options.repeats)
    ]
    now, before = (median(list(each)) for each in zip(*turns, strict=True))
    yield ratio("The README's command, against 0.1.0", now, before, 0.5)
    yield ratio("`relerr compare -h`, against that command", bench.command("-h"), now, None)
    mistyped = bench.command(*README_COMMAND, "weights=vists", exit_code=1)
    yield ratio("A mistyped column, against that command", mistyped, now, None)


def rival(bench: Bench) -> Iterator[Row]:
    now = median([bench.call("compare", 100_000) for _ in range(bench.options.repeats)])
    before = bench.call("compare", 100_000, bench.options.release)
    yield ratio("`compare` on 100,000 rows, against 0.1.0", now, before, 0.5)
    measure = "CausalML's `dr_score(..., return_ci=True)` on those, against `compare`"
    yield ratio(measure, bench.call("causalml", 100_000), now, 25, least=True)
    bare = median([bench.call("pairs_alone", 100_000) for _ in range(bench.options.repeats)])
    yield ratio("`compare` on those, against it without `models` and sensitivity", now, bare, 1.15)
    one_core = bench.call("compare", 100_000, jobs=1)
    yield ratio("`compare` on those with `jobs=1`, against all cores", one_core, now, None)


def candidates(bench: Bench) -> Iterator[Row]:
    many, few = (
        median(
            [bench.call("compare", 10_000, candidates=count) for _ in range(bench.options.repeats)]
        )
        for count in (100, 5)
    )
    yield ratio("100 candidates on 10,000 rows, against 5", many, few, 2)
    yield memory("Peak memory with 100 candidates", many, 1)
    yield limit("100 candidates, on 10,000 rows", many)


def rows(bench: Bench) -> Iterator[Row]:
    short, long = bench.on_file(1_000_000), bench.on_file(10_000_000)
    yield ratio("The command on 10,000,000 rows of Parquet, against 1,000,000", long, short, 4)
    yield memory("Peak memory on 10,000,000 rows", long, 2)
    yield ratio(
        "1,000,000 rows of CSV, against Parquet", bench.on_file(1_000_000, "csv"), short, None
    )


def ensemble(bench: Bench) -> Iterator[Row]:
    yield memory(
        "Peak memory of `Ensemble` on 1,000,000 rows", bench.call("ensemble", 1_000_000), 2
    )


def most_rows(bench: Bench) -> Iterator[Row]:
    cost = bench.on_file(50_000_000)
    yield limit(f"50,000,000 rows of Parquet, by the command, in {cost.seconds:.0f} s", cost)


def most_columns(bench: Bench) -> Iterator[Row]:
    yield limit("10,000 columns, on 1,000 rows", bench.call("compare", 1_000, covariates=10_000))


def most_levels(bench: Bench) -> Iterator[Row]:
    yield limit(
        "2,000 category levels, on 10,000 rows", bench.call("compare", 10_000, levels=2_000)
    )


def most_arms(bench: Bench) -> Iterator[Row]:
    yield limit("20 arms, on 10,000 rows", bench.call("compare", 10_000, arms=20))


GOALS = (readme, rival, candidates, rows, ensemble)
CASES = {case.__name__: case for case in (*GOALS, most_rows, most_columns, most_levels, most_arms)}


def write_tables(results: dict[str, list[Row]]) -> None:
    import pandas as pd

    from scripts.pages.generated_docs import markdown_table, replace_section

    found = [row for name in CASES for row in results.get(name, [])]
    for table, columns in COLUMNS.items():
        cells = [cells for name, cells in found if name == table]
        replace_section(
            PAGE, f"compare {table}", markdown_table(pd.DataFrame(cells, columns=columns))
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument(
        "--release", type=lambda text: Path(text).resolve(), help="a checkout of 0.1.0"
    )
    parser.add_argument("--rival-python", default=sys.executable, help="a Python with causalml")
    parser.add_argument("--repeats", type=int, default=3, help="of the short measurements")
    parser.add_argument(
        "--scale", type=float, default=1, help="of the rows; any other writes nothing"
    )
    parser.add_argument("--scratch", type=Path, help="a folder with 9 GB free")
    parser.add_argument("--results", type=Path, default=ROOT / "outputs" / "benchmark_compare.json")
    options = parser.parse_args()
    results = json.loads(options.results.read_text()) if options.results.exists() else {}
    names = options.cases or [name for name in CASES if name not in results]
    if unknown := set(names) - set(CASES):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(CASES)}")
    has_release = options.release is not None and (options.release / "relerr").is_dir()
    if {"readme", "rival"} & set(names) and not has_release:
        parser.error("readme and rival need --release, a checkout of 0.1.0")
    for name in names:
        results[name] = []
        with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
            for row in CASES[name](Bench(options, Path(scratch).resolve())):
                print(" | ".join(row[1]), flush=True)
                results[name].append(row)
        if options.scale == 1:
            options.results.parent.mkdir(parents=True, exist_ok=True)
            options.results.write_text(json.dumps(results, indent=1))
    if options.scale == 1:
        write_tables(results)  # last: a child's peak memory starts from this process's


if __name__ == "__main__":
    main()
