"""Where the effect is a sliver of the noise: real trials, and effects planted on their rows."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from relerr.core.sample import Sample
from relerr.core.scaling import clipped_z_scores, standardised
from relerr.core.seeds import derive_seed
from relerr.learners.r_learner import StandardUnits, outcome_mean
from scripts.studies.trial_files import trial_file

MOST_SCORED_ROWS = 60_000
PLANTED_TEST_ROWS = 3_000


class Trial(NamedTuple):
    """`covariates` is a range of columns. The chance of treatment is the same within `strata`."""

    file: str
    treatment: str
    arms: tuple
    outcome: str
    covariates: slice | list
    strata: str | None = None


TRIALS = {
    "Hillstrom": Trial(
        "hillstrom", "segment", ("No E-Mail", "Womens E-Mail"), "visit", slice("recency", "channel")
    ),
    "Welfare": Trial(
        "welfare", "w", (0, 1), "y", slice("year", None), "year == 1987 | year == 2006"
    ),
    "Job Corps": Trial(
        "jobcorps", "assignment", (0, 1), "trainy1", slice("female", "alcoholmis"), "female == 1"
    ),
    "Voters": Trial(
        "gotv",
        "messages",
        ("Control", "Neighbors"),
        "primary2006",
        ["sex", "yearofbirth", "primary2004", "hhsize"],
    ),
}
# Job Corps has too few rows for 20,000, and on 3,000 voters no learner beats a constant.
TRIAL_SETTINGS = [
    *((name, 3_000) for name in ("Hillstrom", "Welfare", "Job Corps")),
    *((name, 20_000) for name in ("Hillstrom", "Welfare", "Voters")),
]
# The part of the effect that varies, from standardised covariates in random order and the baseline.
SHAPES = {
    "constant": lambda x, baseline, rng: 0 * baseline,
    "two slopes": lambda x, baseline, rng: x[0] + 0.6 * x[1],
    "many slopes": lambda x, baseline, rng: rng.normal(size=len(x)) @ x,
    "step": lambda x, baseline, rng: 1.0 * (x[1] > 0),
    "interaction": lambda x, baseline, rng: (x[0] > 0) * (1.0 + 2 * (x[1] > 0)),
    "wave": lambda x, baseline, rng: np.sin(2 * x[1]) + np.abs(x[0]) / 2,
    "with the baseline": lambda x, baseline, rng: baseline,
}


@cache
def read_trial(name):
    """The two arms' rows, and for each a score whose mean given the covariates is the effect."""
    trial = TRIALS[name]
    table = pd.read_csv(trial_file(trial.file))
    table = table[table[trial.treatment].isin(trial.arms)]
    treated = table[trial.treatment] == trial.arms[1]
    strata = table.eval(trial.strata) if trial.strata else np.zeros(len(table))
    chance = treated.groupby(strata).transform("mean").to_numpy()
    numbers = pd.get_dummies(table.loc[:, trial.covariates], dtype=float)
    gaps = numbers.isna().loc[:, numbers.isna().any()]
    covariates = np.column_stack([numbers.fillna(numbers.median()), gaps]).astype(float)
    sample = Sample(covariates, treated.to_numpy(), table[trial.outcome].to_numpy(), chance)
    units = StandardUnits(sample)
    residual = sample.outcome - units.outcome.undo(outcome_mean(units.apply(sample), 0).held_out)
    return sample, residual * (sample.treatment - chance) / (chance * (1 - chance))


def trial_split(index, seed):
    """Rows to fit on, many others, and their scores. The indexes take the settings in turn."""
    name, rows = TRIAL_SETTINGS[index % len(TRIAL_SETTINGS)]
    sample, scores = read_trial(name)
    order = np.random.default_rng(derive_seed(seed, "trial", index)).permutation(len(sample))
    scored = order[rows : rows + MOST_SCORED_ROWS]
    return sample.take(order[:rows]), sample.take(scored), scores[scored]


def planted(index, seed):
    """A simulated trial. The indexes take the shapes in turn, and odd ones have a 0/1 outcome."""
    rng = np.random.default_rng(derive_seed(seed, "faint", index))
    shape, is_binary = list(SHAPES)[index % len(SHAPES)], index % 2 == 1
    fitted = rng.choice([5_000, 10_000, 20_000] if is_binary else [3_000, 3_000, 8_000, 20_000])
    rows, source = fitted + PLANTED_TEST_ROWS, rng.choice(["Hillstrom", "Welfare", "Job Corps", ""])
    covariates = read_trial(source)[0].covariates if source else rng.normal(size=(rows, 12))
    covariates = covariates[rng.choice(len(covariates), rows, replace=rows > len(covariates))]
    scaled = clipped_z_scores(covariates)
    x = rng.permutation(scaled.T[scaled.std(axis=0) > 0.85])  # not the rare indicators
    baseline = standardised(x[0] + 0.7 * x[2] + np.abs(x[3]) / 2 + x[0] * x[4] / 2)
    varying = standardised(SHAPES[shape](x, baseline, rng))
    chance = np.full(rows, rng.choice([0.5, 0.5, 0.2]))
    treated = rng.random(rows) < chance
    if is_binary:
        rate = rng.choice([0.01, 0.02, 0.05])
        level = brentq(lambda level: expit(level + 0.7 * baseline).mean() - rate, -12, 0)
        untreated = expit(level + 0.7 * baseline)
        effect = expit(level + 0.7 * baseline + 0.3 + 0.4 * varying) - untreated
        effect = np.full(rows, 0.3 * rate) if shape == "constant" else effect
        outcome = rng.random(rows) < untreated + treated * effect
    else:
        effect = rng.choice([0.05, 0.1, 0.2]) * (1 + varying)
        outcome = 0.6 * baseline + treated * effect + 0.8 * rng.normal(size=rows)
    sample, is_fitted = Sample(covariates, treated, outcome, chance), np.arange(rows) < fitted
    return sample.take(is_fitted), sample.take(~is_fitted), effect[~is_fitted]
