"""The few figures that a reproduction's summary quotes, as sentences. Each needs its own runs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relerr.experiments.reproduction import (
    DATASETS,
    EFFECTS,
    INTERVALS,
    PAPER,
    WARM,
    Part,
    Runs,
    runs_of,
)
from relerr.report import paper
from relerr.report.reproduction.claims import CONSTRAINT, COVERAGE, SELECTION, Claim
from relerr.report.reproduction.method_claims import REFERENCES, selection_on_the_same_rows
from relerr.report.reproduction.printed import printed_baselines, printed_figure
from relerr.report.reproduction.readings import Reading, further_readings, readings_of
from relerr.report.reproduction.sweep_claims import by_setting
from relerr.report.reproduction.verdicts import (
    FEWEST_REPEATS,
    NOT_REPRODUCED,
    Contrast,
    judge_advantage,
)


@dataclass(frozen=True, eq=False)
class Evidence:
    runs: Runs

    def of_claim(self, claim: Claim, dataset: str, reading: str, holds: bool) -> list[str]:
        """`reading` is the one that gave the verdict, if there were several."""
        if claim is CONSTRAINT and dataset == "ihdp":
            return self._of_constraint()
        if claim is COVERAGE:
            return self._of_coverage(dataset, reading)
        if claim is SELECTION and holds:
            return self._of_selection(dataset, reading)
        return []

    def of_widths(self) -> list[str]:
        """Where the network's intervals are narrower than those of both references."""
        sentences = []
        for dataset in ("ihdp", "twins"):
            for plain in further_readings(self.runs, PAPER, dataset)[:1]:
                own = np.log(plain.values("median_width"))
                contrasts = [
                    Contrast.of("", own, np.log(plain.values("median_width", name)), sign=-1)
                    for name in REFERENCES
                ]
                if judge_advantage(contrasts, paper.REPEATS[dataset]).holds:
                    usual, same_rows = (
                        plain.mean("median_width", name) / plain.mean("median_width")
                        for name in ("boosting", "boosting_on_train")
                    )
                    sentences.append(
                        f"The network's intervals on {DATASETS[dataset]} are narrower than the "
                        f"references': boosting's are {usual:.1f} times as wide, or "
                        f"{same_rows:.1f} times when it learns from the same rows."
                    )
        return sentences

    def of_error(self, dataset: str) -> list[str]:
        own = self._plain(PAPER, dataset, EFFECTS)
        if own is None:
            return []
        measure, title = "pehe_out", "√PEHE"
        if dataset == "jobs":
            measure, title = "policy_risk_out", "policy risk"
        baselines = pd.Series(
            {name: own.mean(measure, name) for name in printed_baselines(dataset)}
        )
        sentence = (
            f"On {DATASETS[dataset]} the learner's {title} is {own.mean(measure):.2f}, where the "
            f"paper has {printed_figure(dataset, measure):.2f}"
        )
        if dataset == "jobs":
            return [
                f"{sentence}; over all rows ours is {own.mean('policy_risk_all_rows_out'):.2f}."
            ]
        if baselines.isna().all():
            return [f"{sentence}."]
        best = baselines.idxmin()
        return [
            f"{sentence}; our {best} has {baselines[best]:.2f}, where the paper's has "
            f"{printed_figure(dataset, measure, best):.2f}."
        ]

    def of_selection_figure(self, dataset: str, value: float, label: str) -> str:
        """Our selection accuracy in the reading `label`, and beside it in the plain one."""
        own, (set_up, _, pair) = self._plain(PAPER, dataset, INTERVALS), label.partition(", ")
        if own is None or label in ("", own.label):
            return f"{value:.0%}"
        kindest = f"{value:.0%}{' for one pair' if pair else ''} with {set_up}"
        return f"{kindest}, and {own.mean('selection_accuracy'):.0%} in our own set-up"

    def of_the_letter(self) -> list[str]:
        recipes = by_setting(self.runs.get(Part(WARM, "ihdp", "recipes"), []))
        if "as_printed" in recipes and recipes["as_printed"].run.stopped:
            return ["The loss diverges as it is printed, so we make its weight positive."]
        return []

    def of_our_changes(self) -> list[str]:
        sentences = []
        warm, cold = (self._plain(each, "ihdp", EFFECTS) for each in (WARM, PAPER))
        if warm:
            before = f", against {cold.mean('pehe_out'):.2f}" if cold else ""
            sentences.append(
                f"With our warm start, the learner's √PEHE on IHDP is {warm.mean('pehe_out'):.2f}"
                f"{before}."
            )
        if intervals := self._plain(WARM, "ihdp", INTERVALS):
            sentences.append(
                f"The warm network's {intervals.run.config['level']:.0%} intervals there cover "
                f"{intervals.mean('coverage'):.0%}, and name the better model in "
                f"{intervals.mean('selection_accuracy'):.0%} of comparisons."
            )
        sentences += self._of_warm_start_alone()
        if warm and "ensemble" in warm.run.config["learners"]:
            error = warm.mean("pehe_out", "ensemble")
            sentences.append(
                f"Our Ensemble's √PEHE is {error:.2f}, but it has a model with IHDP's formula."
            )
        return sentences

    def _of_constraint(self) -> list[str]:
        recipes = by_setting(self.runs[Part(PAPER, "ihdp", "ablation")])
        full, without = recipes["default"], recipes["no_constraint"]
        if not without.run.seconds:
            return []
        return [
            f"On IHDP the √PEHE is {full.mean('pehe_out'):.2f} with it and "
            f"{without.mean('pehe_out'):.2f} without, and the intervals are "
            f"{full.mean('median_width'):.1f} and {without.mean('median_width'):.1f} wide."
        ]

    def _of_coverage(self, dataset: str, label: str) -> list[str]:
        """The kindest reading never stands alone."""
        readings = readings_of(self.runs, Part(PAPER, dataset, INTERVALS))
        kindest = next((each for each in readings if each.label == label), readings[0])
        sentence = (
            f"On {DATASETS[dataset]} the {kindest.run.config['level']:.0%} intervals cover "
            f"{kindest.mean('coverage'):.0%}"
        )
        others = sorted(each.mean("coverage") for each in readings if each is not kindest)
        if not others:
            return [f"{sentence}."]
        span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (others[0], others[-1])))
        return [f"{sentence} with {label}, and otherwise {span}."]

    def _of_selection(self, dataset: str, label: str) -> list[str]:
        sentences = [f"On {DATASETS[dataset]} that is with {label}."] if label else []
        same_rows = selection_on_the_same_rows(self.runs, PAPER, dataset)
        if same_rows and same_rows.outcome == NOT_REPRODUCED:
            sentences.append("It is not shown once those learn from as many rows as the network.")
        return sentences

    def _of_warm_start_alone(self) -> list[str]:
        recipes = by_setting(self.runs.get(Part(WARM, "ihdp", "ablation"), []))
        if not {"default", "warm_start_only"} <= recipes.keys():
            return []
        alone, full = (recipes[name].values("pehe_out") for name in ("warm_start_only", "default"))
        if not judge_advantage(
            [Contrast.of("", alone, full, sign=-1)], paper.REPEATS["ihdp"]
        ).holds:
            return []
        return [
            "With three candidates on IHDP, the warm start alone has a √PEHE of "
            f"{alone.mean():.2f}, and the paper's loss then raises it to {full.mean():.2f}."
        ]

    def _plain(self, schedule: str, dataset: str, name: str) -> Reading | None:
        """A part's own run, if it has enough repeats to be quoted."""
        for run in runs_of(self.runs, Part(schedule, dataset, name)):
            if len(run.seconds) >= FEWEST_REPEATS:
                return Reading.of(run)
        return None
