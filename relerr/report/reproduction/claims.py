"""The paper's claims, and the comparisons that test each.

Each is asked three things: is the published figure reached, and does the published ordering hold,
against the baselines as the paper prints them and against the baselines as they are run here?
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from relerr.experiments.reproduction import EFFECTS, INTERVALS, Runs, runs_of
from relerr.experiments.results import Run
from relerr.render.table import EMPTY, Column, DisplayTable
from relerr.report import paper
from relerr.report.measures import SHARES, TITLES, estimator_scores, score_intervals
from relerr.report.paper import as_number
from relerr.report.reproduction import verdicts
from relerr.report.reproduction.verdicts import (
    NOT_COMPARABLE,
    NOT_REPRODUCED,
    Contrast,
    Verdict,
    judge_advantage,
    judge_coverage,
    judge_figures,
    judge_stability,
)
from relerr.report.sweep import describe, in_order, reference_of

# For an error, a margin is this fraction of the reference's; for a share, it is absolute.
ESSENTIAL_MARGIN, STABLE_MARGIN = 0.05, 0.1
QUESTIONS = {
    "figure": "Published figure",
    "printed": "Claim, against the printed baselines",
    "verdict": "Claim, as run here",
}
REASONS = {"figure": "figure_reason", "printed": "printed_reason", "verdict": "reason"}
NOT_RUN = "Not run: there are no results."
_WITH_TRUTH, _EVERY = ("ihdp", "twins"), ("ihdp", "twins", "jobs")
_OTHER_COHORT = Verdict(NOT_COMPARABLE, "Our cohort is not the paper's, and sets √PEHE's level.")
_RIVALS = ("linear", "boosting")

Contrasts = Callable[[list[Run], str], list[Contrast]]


@dataclass(frozen=True)
class _Claim:
    """`figures` sets ours beside the paper's own, and `printed` beside its baselines', if any."""

    statement: str
    datasets: tuple[str, ...]
    part: str
    judge: Callable[[list[Run], str], Verdict]
    figures: Contrasts
    printed: Contrasts | None = None


def claims_table(runs: Runs, missing: dict[str, str]) -> DisplayTable:
    """The three verdicts on each claim. The frame has their reasons too."""
    rows = []
    for claim in _CLAIMS:
        for dataset in claim.datasets:
            why = "Not run: the data set is missing." if dataset in missing else NOT_RUN
            answers = dict.fromkeys(QUESTIONS, Verdict(NOT_COMPARABLE, why))
            measure, means = "", (math.nan, math.nan)
            if found := runs_of(runs, dataset, claim.part):
                figures = claim.figures(found, dataset)
                printed = claim.printed(found, dataset) if claim.printed else []
                answers = {
                    "figure": judge_printed(judge_figures, figures, dataset),
                    "printed": judge_printed(judge_advantage, printed, dataset),
                    "verdict": claim.judge(found, dataset),
                }
                if figures:
                    measure, means = figures[0].label.partition(",")[0], figures[0].means
            if not claim.printed:
                answers["printed"] = Verdict(EMPTY, "")
            row = {"claim": claim.statement, "dataset": dataset}
            for key in ("verdict", "figure", "printed"):
                row |= {key: answers[key].outcome, REASONS[key]: answers[key].reason}
            rows.append(row | {"measure": measure, "value": means[0], "value_paper": means[1]})
    columns = [
        Column("claim", "Claim"),
        Column("dataset", "Data"),
        Column("measure", "Measure"),
        Column("value", "Here [published]", "number"),
        *(Column(key, title) for key, title in QUESTIONS.items()),
    ]
    return DisplayTable(
        "claims", "The paper's claims", pd.DataFrame(rows), columns, _RULES, "claim"
    )


def reasons_table(claims: DisplayTable) -> DisplayTable:
    rows = [
        (row["claim"], row["dataset"], question, row[key], row[REASONS[key]])
        for row in claims.frame.to_dict("records")
        for key, question in QUESTIONS.items()
        if row[REASONS[key]] not in ("", NOT_RUN)
    ]
    titles = {"claim": "Claim", "dataset": "Data", "question": "Question", "verdict": "Verdict"}
    columns = [*map(Column, titles, titles.values()), Column("reason", "Reason", "prose")]
    frame = pd.DataFrame(rows, columns=[*titles, "reason"])
    return DisplayTable("reasons", "The reasons for each verdict", frame, columns, [], "claim")


def judge_printed(
    judge: Callable[[list[Contrast], int], Verdict], contrasts: list[Contrast], dataset: str
) -> Verdict:
    """`judge`'s verdict on those of the contrasts with printed figures that mean something."""
    fair = [each for each in contrasts if dataset != "twins" or not each.label.startswith("√PEHE")]
    return _OTHER_COHORT if contrasts and not fair else judge(fair, paper.REPEATS[dataset])


def beside_printed(
    run: Run, measure: str, row: str | None = None, name: str | None = None, part: str = ""
) -> list[Contrast]:
    """Our `name` minus the paper's `row`, both by default its method; empty if none is printed."""
    dataset, share = run.config["dataset"]["name"], measure in SHARES
    method = paper.NUISANCE if share else paper.LEARNER
    printed = paper.published(dataset, part or ("nuisances" if share else "accuracy"))
    cells = printed[
        (printed["measure"] == measure)
        & (printed["row"].map(as_number) == as_number(row or method))
    ]
    whose = f"here − published at {_name(run)}" if part else f"here − published {row or ''}"
    return [
        Contrast.with_printed(
            f"{TITLES[measure]}, {whose.strip()}",
            measured(run, measure, name),
            cell.value,
            cell.sd,
            paper.REPEATS[dataset],
            sign=1 if share else -1,
        )
        for cell in cells.itertuples()
    ]


def printed_baselines(dataset: str) -> list[str]:
    return [
        name
        for name in paper.published(dataset, "accuracy")["row"].unique()
        if name != paper.LEARNER
    ]


def _beside(
    measures: tuple[str, ...], rows: tuple[str | None, ...], runs: list[Run], dataset: str
) -> list[Contrast]:
    """With no `rows`, beside every printed baseline."""
    return [
        contrast
        for row in rows or printed_baselines(dataset)
        for measure in measures
        for contrast in beside_printed(runs[0], measure, row)
    ]


def _harm_beside(runs: list[Run], dataset: str) -> list[Contrast]:
    """What taking L_const away costs here, beside what it costs in the paper."""
    recipes = {run.setting.get("recipe"): run for run in runs}
    if not {"no_constraint", "default"} <= recipes.keys():
        return []
    printed = paper.published(dataset, "ablation").set_index(["row", "measure"])["value"]
    contrasts = []
    for measure in _watched(dataset, "selection_accuracy"):
        without, default = (
            measured(recipes[name], measure).groupby(level=0).mean()
            for name in ("no_constraint", "default")
        )
        contrasts.append(
            Contrast.with_printed(
                f"Change in {TITLES[measure][0].lower()}{TITLES[measure][1:]}, here − published",
                without - default,
                printed["no_constraint", measure] - printed["default", measure],
                math.nan,
                paper.REPEATS[dataset],
                sign=-1 if measure in SHARES else 1,
            )
        )
    return contrasts


def _grid_beside(part: str, runs: list[Run], dataset: str) -> list[Contrast]:
    """The error at every value of the paper's grid, our highest first."""
    contrasts = [
        contrast
        for run in runs
        for value in run.setting.values()
        for contrast in beside_printed(run, _watched(dataset)[0], value, part=part)
    ]
    return sorted(contrasts, key=lambda each: -each.means[0])


def _watched(dataset: str, *shares: str) -> list[str]:
    return ["policy_risk_out"] if dataset == "jobs" else ["pehe_out", *shares]


def measured(run: Run, measure: str, name: str | None = None) -> pd.Series:
    """By repeat: a nuisance's share over the paper's pairs, or an estimator's error."""
    if measure in SHARES:
        scores = paper.among_candidates(score_intervals(run))
        return scores.loc[scores["nuisance"] == (name or paper.NUISANCE), measure]
    return estimator_scores(run, name or paper.LEARNER).reindex(columns=[measure])[measure]


def _covers(runs: list[Run], dataset: str) -> Verdict:
    return judge_coverage(measured(runs[0], "coverage"), runs[0].config["level"])


def _selects_better(runs: list[Run], dataset: str) -> Verdict:
    selection = partial(measured, runs[0], "selection_accuracy")
    contrasts = [
        Contrast.of(f"Selection accuracy, {paper.NUISANCE} − {name}", selection(), selection(name))
        for name in _RIVALS
    ]
    return judge_advantage(contrasts, paper.REPEATS[dataset])


def _is_lowest(metric: str, runs: list[Run], dataset: str) -> Verdict:
    contrasts = [
        Contrast.of(
            f"{TITLES[measure]}, {paper.LEARNER} − {name}",
            measured(runs[0], measure),
            measured(runs[0], measure, name),
            sign=-1,
        )
        for name in printed_baselines(dataset)
        for measure in (f"{metric}_out", f"{metric}_in")
    ]
    return judge_advantage(contrasts, paper.REPEATS[dataset])


def _change(run: Run, reference: Run, measure: str, fraction: float) -> Contrast:
    """Its sign is that of a change for the worse."""
    before = measured(reference, measure)
    return Contrast.of(
        f"{TITLES[measure]}, {_name(run)} − {_name(reference)}",
        measured(run, measure),
        before,
        margin=fraction if measure in SHARES else fraction * before.astype(float).mean(),
        sign=-1 if measure in SHARES else 1,
    )


def _name(run: Run) -> str:
    return describe(run).removeprefix("network.").removeprefix("recipe=")


def _needs_constraint(runs: list[Run], dataset: str) -> Verdict:
    recipes = {run.setting.get("recipe"): run for run in runs}
    contrasts = [
        _change(recipes["no_constraint"], recipes["default"], measure, ESSENTIAL_MARGIN)
        for measure in _watched(dataset, "selection_accuracy")
        if {"no_constraint", "default"} <= recipes.keys()
    ]
    return judge_advantage(contrasts, paper.REPEATS[dataset])


def _is_stable(runs: list[Run], dataset: str) -> Verdict:
    if stopped := [run for run in in_order(runs) if run.stopped]:
        return Verdict(NOT_REPRODUCED, f"{describe(stopped[0])} stopped. {stopped[0].stopped}")
    reference = reference_of(runs[0], runs)
    contrasts = [
        _change(run, reference, measure, STABLE_MARGIN)
        for run in in_order(runs)
        if run is not reference
        for measure in _watched(dataset, "coverage", "selection_accuracy")
    ]
    return judge_stability(contrasts)


def _lowest(title: str, metric: str, datasets: tuple[str, ...]) -> _Claim:
    beside = partial(_beside, (f"{metric}_out", f"{metric}_in"))
    judge, own, baselines = (
        partial(_is_lowest, metric),
        partial(beside, (None,)),
        partial(beside, ()),
    )
    return _Claim(f"Lowest {title}", datasets, EFFECTS, judge, own, baselines)


def _stable(symbol: str, part: str) -> _Claim:
    return _Claim(f"Stable in {symbol}", _EVERY, part, _is_stable, partial(_grid_beside, part))


_CLAIMS = (
    _Claim(
        "Nominal coverage",
        _WITH_TRUTH,
        INTERVALS,
        _covers,
        partial(_beside, ("coverage",), (None,)),
    ),
    _Claim(
        "Better selection than linear and boosting",
        _WITH_TRUTH,
        INTERVALS,
        _selects_better,
        partial(_beside, ("selection_accuracy",), (None,)),
        partial(_beside, ("selection_accuracy",), _RIVALS),
    ),
    _lowest("PEHE", "pehe", _WITH_TRUTH),
    _lowest("ATE error", "ate_error", _WITH_TRUTH),
    _lowest("policy risk", "policy_risk", ("jobs",)),
    _lowest("ATT error", "att_error", ("jobs",)),
    _Claim("L_const is essential", _EVERY, "ablation", _needs_constraint, _harm_beside),
    _stable("λ₁", "sensitivity_lambda1"),
    _stable("ρ", "sensitivity_rho"),
)
_RULES = [
    f"The claims concern the paper's method, {paper.NUISANCE} and {paper.LEARNER}; stacked and "
    "ensemble are relerr's own and play no part. Intervals are judged on the paper's three pairs. "
    f"Differences are paired by repeat, with {verdicts.CONFIDENCE:.0%} intervals in parentheses. "
    f"No claim is judged on fewer than {verdicts.FEWEST_REPEATS} repeats.",
    "A published figure is reached if ours is better, or if as many repeats as the paper's show "
    "no shortfall beyond chance, in and out of sample. For a stability claim that is the error at "
    "every value of the grid, of which our highest is shown; for L_const it is the harm of "
    "removing it. Differences from a printed figure allow for the paper's own Monte Carlo error. "
    "A dash marks a claim that involves no baseline.",
    "Coverage is reproduced if its interval reaches the level and rules out a shortfall of "
    f"{verdicts.COVERAGE_SHORTFALL:g}.",
    "Better, lowest and essential are reproduced if every comparison's interval shows them; lowest "
    "means below each of the eleven baselines, in and out of sample. They are not reproduced if "
    "one comparison rules them out (with Bonferroni's correction), or if as many repeats as the "
    "paper's do not show them.",
    "Essential: without L_const, √PEHE out (on Jobs, policy risk out) rises by over "
    f"{ESSENTIAL_MARGIN:.0%} and selection accuracy falls by over {ESSENTIAL_MARGIN:g}. Stable: at "
    f"every value, that error stays within {STABLE_MARGIN:.0%}, and coverage and selection "
    f"accuracy within {STABLE_MARGIN:g}, of the result at the paper's value. The margins are "
    "ours; the paper states none.",
]
