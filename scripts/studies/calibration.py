"""Run the calibration study and write its tables into docs/calibration.md.

    python -m scripts.studies.calibration --jobs 2                  # in full
    python -m scripts.studies.calibration --repeats 3 --only ACIC   # a quick look
    python -m scripts.studies.calibration --repeats 0               # the tables of what is stored

The rows of the table take turns, so the study can be stopped at any moment, or by --minutes.
Repeating the command resumes it. Data sets that are not in RELERR_DATA_DIR are left out.
"""

import argparse
import json
import math
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.errors import RelerrError
from relerr.core.parallel import parallel_map
from relerr.core.seeds import derive_seed
from relerr.inference.diagnostics import diagnose
from relerr.inference.pairs import estimate_pairs
from relerr.nuisance.protocol import Task
from relerr.nuisance.registry import nuisance_model
from relerr.render.table import EMPTY
from relerr.report.means import clustered_mean
from scripts.pages.generated_docs import CALIBRATION_PAGE, markdown_table, replace_section
from scripts.studies.calibration_data import Cell, cells, fit_candidates
from scripts.studies.calibration_faults import fault_records

PAIRS = ((0, 1), (0, 2), (1, 2))
FAULTS = "faults"
POPULATION_ROWS = 5_000
GROUPS = {"synthetic": "synthetic families", "trial": "trials", "foreign": "all kinds"}
Record = dict[str, Any]


def interval_records(cell: Cell, seed: int, repeat: int) -> list[Record]:
    """One record for each pair of candidates that differ."""
    split = cell.split(seed, repeat)
    test, truth, effects = split.test, split.test_truth, fit_candidates(split.train)
    predictions = effects(test.covariates)
    task = Task(test, predictions, PAIRS, derive_seed(seed, cell.name, repeat), split.train)
    fit = nuisance_model("stacked").fit(task)
    names = [str(column) for column in range(test.covariates.shape[1])]
    candidates = dict(zip("abc", predictions, strict=True))
    of_all = diagnose(test, split.train, fit.shared, names, candidates, "error", None)
    estimates = estimate_pairs(test, predictions, PAIRS, fit)
    errors = (predictions - truth.effect) ** 2
    targets = {"covers": (estimates, errors.mean(axis=1))}
    if split.population is not None:
        fresh = slice(POPULATION_ROWS)
        gaps = effects(split.population.covariates[fresh]) - split.population.effect[fresh]
        targets["covers_population"] = estimates, np.mean(gaps**2, axis=1)
    if truth.propensity is not None and test.propensity is None:
        targets["covers_overlap"] = (
            estimate_pairs(test, predictions, PAIRS, fit, population="overlap"),
            np.average(errors, axis=1, weights=truth.propensity * (1 - truth.propensity)),
        )
    records = []
    for place, (first, second) in enumerate(PAIRS):
        estimate = estimates[place]
        if estimate.std_error == 0:
            continue
        worse = (first, second)[np.argmax(errors[[first, second]].mean(axis=1))]
        codes = {each.code for each in (*of_all, *estimate.warnings) if not each.is_note}
        record = {
            "codes": sorted(codes),
            "wrong": estimate.winner == worse,
            "noted": bool(fit.notes),
        }
        for column, (found, loss) in targets.items():
            low, high = found[place].ci_low, found[place].ci_high
            record[column] = bool(low <= loss[first] - loss[second] <= high)
        records.append(record)
    return records


def run_one(name: str, seed: int, repeat: int) -> Record:
    started = time.process_time()
    if name == FAULTS:
        records = fault_records(seed, repeat)
    else:
        [cell] = (each for each in cells() if each.name == name)
        records = interval_records(cell, seed, repeat)
    seconds = time.process_time() - started
    return {"cell": name, "repeat": repeat, "seconds": seconds, "records": records}


def turns(shares: dict[str, float], repeats: int) -> Iterator[tuple[str, int]]:
    """Names and repeats, so ordered that at any point each name has had its share."""
    for done in range(repeats):
        for name, share in shares.items():
            counts = (math.ceil(round(share * each, 6)) for each in (done, done + 1))
            yield from ((name, repeat) for repeat in range(*counts))


def stored(path: Path) -> list[Record]:
    runs = []
    for line in path.read_text().splitlines() if path.is_file() else []:
        with suppress(ValueError):  # a line that an interruption cut short
            runs.append(json.loads(line))
    return runs


def run_study(path: Path, options: argparse.Namespace) -> None:
    shares = {FAULTS: 1.0} if re.search(options.only, FAULTS) else {}
    for cell in (each for each in cells() if re.search(options.only, f"{each.group} {each.name}")):
        try:
            cell.split(options.seed, 0)
            shares[cell.name] = min(cell.share, cell.most_repeats / options.repeats)
        except RelerrError as error:
            print(f"Left out {cell.name}: {error}")
    done = {(run["cell"], run["repeat"]) for run in stored(path)}
    left = [turn for turn in turns(shares, options.repeats) if turn not in done]
    end = time.monotonic() + 60 * options.minutes
    in_time = takewhile(lambda _: time.monotonic() < end, left)
    calls = ((name, options.seed, repeat) for name, repeat in in_time)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        for run in parallel_map(
            run_one, calls, options.jobs, label="Repeats", total=len(left), prefer="processes"
        ):
            print(f"\n{json.dumps(run)}", end="", file=file, flush=True)


def as_frame(runs: list[Record]) -> pd.DataFrame:
    """One row a record, indexed by the repeat that it belongs to."""
    rows = [
        {"run": f"{run['cell']} {run['repeat']}", "cell": run["cell"], **record}
        for run in runs
        for record in run["records"]
    ]
    return pd.DataFrame(rows).set_index("run")


def shown(values: pd.Series, with_error: bool = False) -> str:
    average = clustered_mean(values.astype(float))
    if not average.repeats:
        return EMPTY
    error = f" ± {average.error:.2f}" if with_error and not np.isnan(average.error) else ""
    return f"{average.value:.2f}{error}"


def coverage_row(name: str, records: pd.DataFrame) -> dict[str, object]:
    warned, others = records.codes.map(bool), ["covers_population", "covers_overlap"]
    population, overlap = (values for _, values in records.reindex(columns=others).items())
    return {
        "Data": name,
        "Repeats": records.index.nunique(),
        "Coverage": shown(records.covers, with_error=True),
        "Warned": shown(warned),
        "Unwarned misses": shown(~records.covers & ~warned),
        "Wrong picks": shown(records.wrong),
        "Population δ: coverage": shown(population),
        "Population δ: unwarned misses": shown((1 - population.astype(float)) * ~warned),
        "Overlap δ: coverage": shown(overlap),
    }


def foreign_row(name: str, records: pd.DataFrame) -> dict[str, object]:
    row = coverage_row(name, records)
    kept = {key: row[key] for key in ("Repeats", "Coverage", "Wrong picks")}
    return {"How the training rows differ": name, **kept, "Noted": shown(records.noted)}


def by_cell(records: pd.DataFrame, foreign: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each cell's records, and after each large group, all of the group's."""
    chosen = [cell for cell in cells() if (cell.group == "foreign") == foreign]
    for group in dict.fromkeys(cell.group for cell in chosen):
        names = [each.name for each in chosen if each.group == group]
        names = [name for name in names if (records.cell == name).any()]
        yield from ((name, records[records.cell == name]) for name in names)
        if group in GROUPS and len(names) > 1:
            yield f"**{GROUPS[group]}, pooled**", records[records.cell.isin(names)]


def forecast_table(records: pd.DataFrame) -> pd.DataFrame:
    """The coverage of the intervals that carry each warning, and of those that carry none."""
    rows = []
    for code in [None, *sorted({code for codes in records.codes for code in codes})]:
        marked = records[[code in codes if code else not codes for codes in records.codes]]
        row = coverage_row("", marked)
        rows.append(
            {"Warning": f"`{code}`" if code else "none", "Intervals": f"{len(marked):,}"}
            | {key: row[key] for key in ("Coverage", "Population δ: coverage")}
        )
    return pd.DataFrame(rows)


def detection_table(records: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"Warning": f"`{code}`", "Case": case, "Draws": len(rows), "Warned": shown(rows.warned)}
        for (code, case), rows in records.groupby(["code", "case"])
    )


def write_tables(runs: list[Record], seed: int, page: Path) -> None:
    tables = {}
    if intervals := [run for run in runs if run["cell"] != FAULTS]:
        records = as_frame(intervals)
        tables["coverage"] = pd.DataFrame(coverage_row(*each) for each in by_cell(records, False))
        tables["foreign"] = pd.DataFrame(foreign_row(*each) for each in by_cell(records, True))
        tables["forecasts"] = forecast_table(records)
    if faults := [run for run in runs if run["cell"] == FAULTS]:
        tables["detection"] = detection_table(as_frame(faults))
    minutes = sum(run["seconds"] for run in runs) / 60
    for name, table in tables.items():
        if len(table):
            footnote = f"\n\nSeed {seed}; the study took {minutes:.0f} core-minutes."
            text = markdown_table(table) + footnote * (name == "coverage")
            print(f"\n{text}")
            replace_section(page, name, text)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=50, help="costly rows get a share of it")
    parser.add_argument("--only", default="", help="a regular expression for the rows to run")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after this long")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("outputs/calibration"))
    parser.add_argument("--page", type=Path, default=CALIBRATION_PAGE)
    options = parser.parse_args(arguments)
    path = options.out / f"seed_{options.seed}.jsonl"
    if options.repeats > 0:
        with suppress(KeyboardInterrupt):
            run_study(path, options)
    write_tables(stored(path), options.seed, options.page)


if __name__ == "__main__":
    main()
