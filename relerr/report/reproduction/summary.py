"""The half page that opens a reproduction. Its figures and its comparisons come from the runs."""

import pandas as pd

from relerr.experiments.reproduction import DATASETS, EFFECTS, INTERVALS, Runs
from relerr.experiments.results import Run
from relerr.render.table import DisplayTable
from relerr.report import paper
from relerr.report.reproduction.claims import NOT_RUN, measured, printed_baselines
from relerr.report.reproduction.sections import begun_runs
from relerr.report.reproduction.verdicts import (
    NOT_COMPARABLE,
    NOT_REACHED,
    NOT_REPRODUCED,
    REACHED,
    REPRODUCED,
    Contrast,
    judge_advantage,
)


def summary(runs: Runs, claims: DisplayTable) -> list[str]:
    """The tally, and a paragraph for each topic that has been run."""
    effects = begun_runs(runs, EFFECTS)
    recipes = {
        run.setting["recipe"]: run
        for part in ("recipes", "ablation")
        for run in runs.get(("ihdp", part), [])
    }
    paragraphs = [
        [tally(claims)],
        _learner(effects),
        _intervals(begun_runs(runs, INTERVALS)),
        [*_loss(recipes), *_constraint(claims.frame)],
        _to_the_letter(recipes),
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def tally(claims: DisplayTable) -> str:
    frame = claims.frame[claims.frame["reason"] != NOT_RUN]
    if frame.empty:
        return f"These runs test none of the paper's {len(claims.frame)} claims."

    def counts(question: str, *outcomes: str) -> str:
        verdicts = frame[question].tolist()
        found = [(verdicts.count(each), each) for each in (*outcomes, NOT_COMPARABLE)]
        return "{}, {} and {}".format(*(f"{n} {'is' if n == 1 else 'are'} {it}" for n, it in found))

    return (
        f"The paper makes {len(claims.frame)} claims, counted by data set"
        + (f", of which {len(frame)} were run" if len(frame) < len(claims.frame) else "")
        + f". Of their published figures, {counts('figure', REACHED, NOT_REACHED)}. Of the claims "
        f"themselves, with every method run here, {counts('verdict', REPRODUCED, NOT_REPRODUCED)}. "
        "Some compare with baselines, and can also be judged against the baselines' printed "
        "figures. Of those, "
        f"{counts('printed', REPRODUCED, NOT_REPRODUCED)}."
    )


def _learner(effects: dict[str, Run]) -> list[str]:
    sentences = []
    if run := effects.get("ihdp"):
        own, names = _mean(run, "pehe_out"), printed_baselines("ihdp")
        ours = pd.Series({name: _mean(run, "pehe_out", name) for name in names}).dropna()
        theirs = pd.Series({name: _printed("ihdp", "pehe_out", name) for name in names})
        sentences.append(
            f"Over {len(run.seconds)} repeat{'s' * (len(run.seconds) > 1)} of IHDP, the paper's "
            f"learner has a √PEHE of {own:.3f} out of sample, where the paper has "
            f"{_printed('ihdp', 'pehe_out'):.3f}. That mean is below {(own < theirs).sum()} of its "
            f"{len(theirs)} baselines as printed, and {(own < ours).sum()} of them as run here."
        )
        if len(ours):
            sentences.append(
                f"The best baseline here is {ours.idxmin()}, with {ours.min():.3f}, where the "
                f"paper has {theirs[ours.idxmin()]:.3f}."
            )
    if run := effects.get("twins"):
        sentences.append(
            f"On Twins, where our cohort is not the paper's, the learner has "
            f"{_mean(run, 'pehe_out'):.3f} and a constant effect "
            f"{_mean(run, 'pehe_out', 'constant_effect'):.3f}."
        )
    if run := effects.get("jobs"):
        sentences.append(
            f"On Jobs the learner's policy risk is {_mean(run, 'policy_risk_out'):.3f} (published: "
            f"{_printed('jobs', 'policy_risk_out'):.3f}), and that of treating everyone "
            f"{_mean(run, 'policy_risk_out', 'treat_all'):.3f}."
        )
    return sentences


def _intervals(intervals: dict[str, Run]) -> list[str]:
    return [
        f"On {DATASETS[dataset]} its {run.config['level']:.0%} intervals hold the truth in "
        f"{_mean(run, 'coverage'):.0%} of comparisons, and name the better candidate in "
        f"{_mean(run, 'selection_accuracy'):.0%}. The paper has "
        f"{_printed(dataset, 'coverage'):.0%} and {_printed(dataset, 'selection_accuracy'):.0%}. "
        "With the true outcome means, the better one would be named in "
        f"{_mean(run, 'selection_accuracy', 'oracle'):.0%}."
        for dataset, run in intervals.items()
        if dataset in ("ihdp", "twins") and len(run.pairs)
    ]


def _loss(recipes: dict[str, Run]) -> list[str]:
    if not all(
        name in recipes and recipes[name].seconds for name in ("default", "warm_start_only")
    ):
        return []
    alone, full = (measured(recipes[name], "pehe_out") for name in ("warm_start_only", "default"))
    relation = "is not shown to differ from"
    for sign, word in ((-1, "beats"), (1, "loses to")):
        contrast = Contrast.of("", alone, full, sign=sign)
        if judge_advantage([contrast], paper.REPEATS["ihdp"]).outcome == REPRODUCED:
            relation = word
    return [
        "relerr starts the paper's network from a warm start of its own. On IHDP with three "
        f"candidates, that warm start alone (√PEHE {alone.mean():.3f}) {relation} the same network "
        f"after the steps on the paper's loss ({full.mean():.3f})."
    ]


def _constraint(claims: pd.DataFrame) -> list[str]:
    rows = claims[claims["claim"].str.startswith("L_const") & (claims["reason"] != NOT_RUN)]
    shown = [DATASETS[name] for name in rows.loc[rows["verdict"] == REPRODUCED, "dataset"]]
    if shown:
        return [f"The constraint L_const is essential on {' and '.join(shown)}."]
    return ["The constraint L_const is not shown to be essential on any data set."] * (
        len(rows) > 0
    )


def _to_the_letter(recipes: dict[str, Run]) -> list[str]:
    sentences = []
    if (run := recipes.get("as_printed")) and run.stopped:
        sentences.append("The paper's loss diverges as it is printed.")
    if (run := recipes.get("cold_train")) and run.seconds:
        sentences.append(
            "With its weight made positive, and from the paper's cold start, the √PEHE on IHDP is "
            f"{_mean(run, 'pehe_out'):.3f}."
        )
        if (run := recipes.get("cold_test")) and run.seconds:
            sentences.append(
                "Fitted on the rows that it scores, that network names the better candidate in "
                f"{_mean(run, 'selection_accuracy'):.0%} of comparisons, and its intervals hold "
                f"the truth in {_mean(run, 'coverage'):.0%}."
            )
    return sentences


def _mean(run: Run, measure: str, name: str | None = None) -> float:
    return float(measured(run, measure, name).astype(float).mean())


def _printed(dataset: str, measure: str, row: str | None = None) -> float:
    rows = [row] if row else [paper.LEARNER, paper.NUISANCE]
    cells = pd.concat(paper.published(dataset, part) for part in ("accuracy", "nuisances"))
    return float(cells.loc[cells["row"].isin(rows) & (cells["measure"] == measure), "value"].item())
