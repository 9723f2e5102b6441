"""How well each way of choosing a candidate does."""

import pandas as pd

from relerr.experiments.results import Run
from relerr.render.table import Column, DisplayTable
from relerr.report.means import Average, clustered_mean, paired_difference
from relerr.report.measures import REPEATS_COLUMN, dataset_title
from relerr.report.tables import in_words

_ORACLE, _RANDOM = "relative_error_oracle", "random"
_COLUMNS = [
    Column("criterion", "Criterion"),
    Column("regret", "Mean regret", "number", "regret_se", "regret", "min"),
    Column("behind", "Above the lowest", "difference", "behind_se", "regret"),
    Column("rank_correlation", "Rank correlation", "number", "rank_correlation_se", "ranks", "max"),
    Column("best_picked", "Best picked", "share", None, "ranks", "max"),
    REPEATS_COLUMN,
]


def mean_regrets(run: Run) -> dict[str, Average]:
    return {name: clustered_mean(own["regret"]) for name, own in _by_criterion(run).items()}


def criteria_table(run: Run) -> DisplayTable:
    """The criteria by their mean regret, and then the yardsticks."""
    found, regrets = _by_criterion(run), mean_regrets(run)
    yardsticks = [name for name in (_ORACLE, _RANDOM) if name in found]
    methods = sorted(found.keys() - yardsticks, key=lambda name: (regrets[name].value, name))
    names, rows = [*methods, *yardsticks], []
    for name in names:
        own = found[name]
        means = {key: clustered_mean(own[key]) for key in own}
        means["behind"] = Average()
        if name != names[0]:
            means["behind"] = paired_difference(own["regret"], found[names[0]]["regret"])
        kind = "yardstick" if name in yardsticks else "method"
        row: dict[str, object] = {"criterion": name, "kind": kind}
        for key, mean in means.items():
            row |= {key: mean.value, f"{key}_se": mean.error}
        rows.append(row | {"repeats": len(own)})
    frame = pd.DataFrame(rows)
    title = f"Ways to choose among {len(run.config['estimators'])} models on {dataset_title(run)}"
    contests = frame["kind"].where(frame["kind"] == "method")
    return DisplayTable("criteria", title, frame, _COLUMNS, _notes(run, names), "kind", contests)


def _by_criterion(run: Run) -> dict[str, pd.DataFrame]:
    """Each one's measures by repeat, and what a random pick would have on average."""
    choices = run.criteria.set_index("repeat").assign(best_picked=lambda own: own["regret"] == 0)
    measures = ["regret", "rank_correlation", "best_picked"]
    found = {name: own[measures].astype(float) for name, own in choices.groupby("criterion")}
    candidates = run.estimators[run.estimators["estimator"].isin(run.config["estimators"])]
    errors = candidates.set_index("repeat")["pehe_out"].groupby("repeat")
    at_random = {"regret": errors.mean() - errors.min(), "best_picked": 1 / errors.size()}
    found[_RANDOM] = pd.DataFrame(at_random).reindex(choices.index.unique(), columns=measures)
    return found


def _notes(run: Run, names: list[str]) -> list[str]:
    notes = [
        "Regret: the chosen model's √PEHE out minus the best one's. Rank correlation: Spearman's, "
        "between the criterion and that error. ± is the standard error over repeats. A criterion "
        "that is above the lowest by less than two of its standard errors may be as good.",
        "The relative error picks the least δ summed over the rivals, with the nuisance that its "
        "name ends in. Where the pairs share a nuisance, that is the DR loss's pick. r_loss, "
        "plug_in, factual and qini all use the stacked nuisances; factual adds a model's effect to "
        "their control mean.",
        f"The models are {in_words(run.config['estimators'])}. random is the mean over them.",
    ]
    if _ORACLE in names:
        notes.append(f"{_ORACLE} reads the true outcome means, so it is only a yardstick.")
    return notes
