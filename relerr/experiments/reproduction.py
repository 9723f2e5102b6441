"""A reproduction: what can be asked of it, which runs that takes, and its folder."""

import platform
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from relerr.experiments.results import Run, read_record, write_record
from relerr.experiments.store import load_runs

REPRODUCTION_FILE = "reproduction.json"
PAPER, WARM = SCHEDULES = ("paper", "warm")
# The main run has every estimator, nuisance and pair. The other two are cuts of it, for one table.
MAIN, EFFECTS, INTERVALS = "main", "effects", "intervals"
CUTS = {
    MAIN: [],
    EFFECTS: ["nuisances=[]", "learners=[pair_average]"],
    INTERVALS: ["estimators=[causal_forest,x_learner,tarnet]", "learners=[]"],
}
# The other ways to read the paper's set-up. The second has IHDP's published outcomes.
READINGS, PUBLISHED = "readings", "published_readings"
# The paper allows a subset of the pairs. All 55 from a cold start would take 18 times as long.
_THREE_PAIRS = "unpaired=[linear_dml,sparse_dml,s_learner,dragonnet,drcfr,scigan,descn,escfr]"
# These are about relerr's own choices, and run once whatever the schedule.
_WARM_ONLY = ("recipes", "stock_baselines")
# These test no claim and are slow from a cold start, so of both schedules they take the warm one.
_ONE_SCHEDULE = ("propensity_noise", "candidate_count")
DATASETS = {
    "ihdp": "IHDP",
    "twins": "Twins",
    "jobs": "Jobs",
    "ihdp100": "IHDP-100",
    "synthetic": "simulated data",
}


class Part(NamedTuple):
    """One command of `relerr run`. `name` is an experiment, or one of the parts named above."""

    schedule: str
    dataset: str
    name: str

    @property
    def words(self) -> list[str]:
        words = [f"dataset={self.dataset}", f"schedule={self.schedule}"]
        if self.name == PUBLISHED:
            return ["dataset=ihdp_published", f"schedule={self.schedule}", f"experiment={READINGS}"]
        if self.name not in CUTS:
            return [*words, f"experiment={self.name}"]
        if self.schedule == PAPER and self.name != INTERVALS:
            words.append(_THREE_PAIRS)
        return [*words, *CUTS[self.name]]

    def folder(self, reproduction: Path) -> Path:
        runs = reproduction / "runs" / self.dataset
        return runs / self.name if self.schedule == WARM else runs / self.schedule / self.name


Runs = dict[Part, list[Run]]


class Target(NamedTuple):
    datasets: tuple[str, ...]
    experiments: tuple[str, ...]
    schedules: tuple[str, ...] = SCHEDULES

    @property
    def parts(self) -> list[Part]:
        return [
            Part(schedule, dataset, name)
            for dataset in self.datasets
            for name in self.experiments
            for schedule in self._schedules_of(name)
            if name != PUBLISHED or dataset == "ihdp"
        ]

    def _schedules_of(self, name: str) -> tuple[str, ...]:
        if name in _WARM_ONLY or (name in _ONE_SCHEDULE and WARM in self.schedules):
            return (WARM,)
        return self.schedules


_BOTH = ("ihdp", "twins")
_LAMBDA1, _LAMBDA2, _RHO = (f"sensitivity_{key}" for key in ("lambda1", "lambda2", "rho"))
# The paper's Table 4 is its notation.
OF_THE_PAPER = {
    "table1": Target(_BOTH, (EFFECTS,)),
    "figure1": Target(_BOTH, (INTERVALS,)),
    "figure2": Target(_BOTH, (INTERVALS,)),
    "table5": Target(_BOTH, (INTERVALS, READINGS, PUBLISHED)),
    "table2": Target(_BOTH, (_LAMBDA2,)),
    "table3": Target(_BOTH, ("ablation",)),
    "table6": Target(("jobs",), (EFFECTS,)),
    "table7": Target(("jobs",), (_LAMBDA1, _LAMBDA2, _RHO)),
    "table8": Target(("jobs",), ("ablation",)),
    "table9": Target(_BOTH, (_LAMBDA1,)),
    "table10": Target(_BOTH, (_RHO,)),
}
TARGETS = OF_THE_PAPER | {
    "propensity_noise": Target(("synthetic",), ("propensity_noise",)),
    "running_time": Target(("synthetic",), ("running_time",)),
    "candidate_count": Target(("ihdp",), ("candidate_count",)),
    "moment_conditions": Target(("ihdp",), ("moment_conditions",)),
    "recipes": Target(("ihdp",), ("recipes",)),
    "stock_baselines": Target(("ihdp",), ("stock_baselines",)),
    "ranking": Target(("ihdp", "twins", "jobs", "ihdp100"), (MAIN,)),
}


def schedule_of(run: Run) -> str:
    """A config does not store its schedule, and a recipe may override it, so the start decides."""
    return WARM if run.config["network"]["warm_start"] else PAPER


def parts_to_run(targets: dict[str, Target], folder: Path) -> dict[str, list[Part]]:
    """By target, the parts that no earlier one needs. A main run serves for its cuts."""
    wanted = [part for target in targets.values() for part in target.parts]
    first_needed: dict[Part, str] = {}
    for name, target in targets.items():
        for part in target.parts:
            main = part._replace(name=MAIN)
            has_main = main in wanted or main.folder(folder).is_dir()
            first_needed.setdefault(main if part.name in CUTS and has_main else part, name)
    return {name: [part for part in first_needed if first_needed[part] == name] for name in targets}


def load_parts(folder: Path, parts: Iterable[Part]) -> Runs:
    """Those that have begun, and the main runs that could serve for them."""
    parts = list(parts)
    parts += [part._replace(name=MAIN) for part in parts if part.name in CUTS]
    found = {part: load_runs(part.folder(folder)) for part in dict.fromkeys(parts)}
    return {part: runs for part, runs in found.items() if runs}


def runs_of(runs: Runs, part: Part) -> list[Run]:
    """A part's runs. The main run serves for a cut of it, unless the cut has more repeats."""
    found = [runs.get(part._replace(name=MAIN), [])] if part.name in CUTS else []
    found.append(runs.get(part, []))
    return max(found, key=lambda own: (sum(len(run.seconds) for run in own), len(own)))


def note_attempt(folder: Path, facts: dict[str, Any], seconds: float = 0.0) -> None:
    """Add a command, and its `seconds`, to those that the folder has seen."""
    path = folder / REPRODUCTION_FILE
    if path.is_file():
        earlier = read_record(path, "seconds", "command", "missing")
        seconds += earlier["seconds"]
        commands = dict.fromkeys([*earlier["command"].split("; "), facts["command"]])
        missing = {
            dataset: why
            for dataset, why in (earlier["missing"] | facts["missing"]).items()
            if dataset in facts["missing"] or not _has_begun(folder, dataset)
        }
        facts = facts | {"command": "; ".join(commands), "missing": missing}
    write_record(path, {**facts, "seconds": seconds})


def _has_begun(folder: Path, missing: str) -> bool:
    """`missing` is a data set, or the published outcomes."""
    if missing == PUBLISHED:
        return any(Part(each, "ihdp", PUBLISHED).folder(folder).is_dir() for each in SCHEDULES)
    return (folder / "runs" / missing).is_dir()


def load_reproduction(folder: Path) -> tuple[Runs, dict[str, str], dict[str, Any]]:
    """The runs by part; why any data set is missing; and the stored facts."""
    record = read_record(
        folder / REPRODUCTION_FILE, "command", "seed", "hardware", "seconds", "missing"
    )
    targets = [each._replace(schedules=(one,)) for each in TARGETS.values() for one in SCHEDULES]
    runs = load_parts(folder, (part for target in targets for part in target.parts))
    return runs, record["missing"], record


def describe_hardware(workers: int) -> str:
    processor = platform.processor() or platform.machine()
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.is_file():
        lines = cpuinfo.read_text().splitlines()
        names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
        processor = next(names, processor)
    processes = "1 worker process" if workers == 1 else f"{workers} worker processes"
    return f"{processes} on {processor}, {platform.system()}"
