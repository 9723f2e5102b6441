"""The ways to read the paper's set-up: which outcomes, which candidates and which pair."""

from dataclasses import dataclass, replace

import pandas as pd

from relerr.experiments.reproduction import PUBLISHED, READINGS, Part, Runs, runs_of
from relerr.experiments.results import Run
from relerr.report import paper
from relerr.report.measures import TITLES, estimator_scores, score_intervals
from relerr.report.selection import ceiling

OWN_CANDIDATES = "relerr's candidates"
RANDOMISED, ALL_ROWS = "the risk on the randomised rows", "the risk on all rows"
_OUTCOMES = {"ihdp": "fresh outcomes", "ihdp_published": "published outcomes"}
_CANDIDATES = {"stock": "stock candidates", "shifted": "candidates made worse on purpose"}


@dataclass(frozen=True, eq=False)
class Reading:
    """A run, and its scored intervals of three candidates: those of one `pair`, or of all three.

    `risk_on` says which rows a policy risk counts, where readings differ in that.
    """

    run: Run
    scores: pd.DataFrame
    pair: str = ""
    risk_on: str = ""

    @classmethod
    def of(cls, run: Run) -> "Reading":
        has_more = len(run.config["estimators"]) > len(paper.CANDIDATES)
        pairs = paper.among_candidates(run.pairs) if has_more else run.pairs
        scores = score_intervals(replace(run, pairs=pairs))
        if "least_std_error" in pairs:
            gaps, errors = (pairs[key].to_numpy(float) for key in ("true_delta", "least_std_error"))
            scores["ceiling"] = ceiling(abs(gaps), errors, run.config["level"])
        return cls(run, scores)

    @property
    def dataset(self) -> str:
        """As the paper knows it."""
        return str(self.run.config["dataset"]["name"].removesuffix("_published"))

    @property
    def candidates(self) -> str:
        return _CANDIDATES.get(self.run.config["estimators"][0].partition("_")[0], OWN_CANDIDATES)

    @property
    def set_up(self) -> str:
        outcomes = _OUTCOMES.get(self.run.config["dataset"]["name"])
        return f"{outcomes} and {self.candidates}" if outcomes else self.candidates

    @property
    def label(self) -> str:
        return self.risk_on or (f"{self.set_up}, {self.pair}" if self.pair else self.set_up)

    def by_pair(self) -> list["Reading"]:
        return [
            Reading(self.run, scores, f"{first} vs {second}")
            for (first, second), scores in self.scores.groupby(["first", "second"], sort=False)
        ]

    def values(self, measure: str, name: str | None = None) -> pd.Series:
        """By repeat: a nuisance's or an estimator's measure, by default the paper's method's."""
        measure = self._as_read(measure)
        if measure.endswith(("_in", "_out")):
            scores = estimator_scores(self.run, name or paper.LEARNER)
        else:
            scores = self.scores[self.scores["nuisance"] == (name or paper.NUISANCE)]
        return scores.reindex(columns=[measure])[measure].astype(float)

    def mean(self, measure: str, name: str | None = None) -> float:
        values = self.values(measure, name)
        return float(values.median() if measure == "median_width" else values.mean())

    def title(self, measure: str) -> str:
        return TITLES[self._as_read(measure)]

    def _as_read(self, measure: str) -> str:
        if self.risk_on == ALL_ROWS:
            return measure.replace("policy_risk", "policy_risk_all_rows")
        return measure


def further_readings(runs: Runs, schedule: str, dataset: str) -> list[Reading]:
    """Those of `experiment=readings` that have begun, the plainest first."""
    found = []
    for name in (READINGS, PUBLISHED):
        begun = [
            Reading.of(run) for run in runs.get(Part(schedule, dataset, name), []) if run.seconds
        ]
        found += sorted(begun, key=lambda reading: reading.candidates != OWN_CANDIDATES)
    return found


def readings_of(runs: Runs, part: Part) -> list[Reading]:
    """The part's own run, and then each other set-up that was run."""
    own = [Reading.of(run) for run in runs_of(runs, part)]
    taken = [reading.set_up for reading in own]
    others = further_readings(runs, part.schedule, part.dataset) if own else []
    return own + [reading for reading in others if reading.set_up not in taken]
