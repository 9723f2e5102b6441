"""The `stacked` nuisance: a cross-fitted stack, then the paper's conditions for each pair."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from relerr.core.cache import Entry
from relerr.core.folds import assign_folds
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.core.threads import one_thread
from relerr.nuisance.crossfit import Model
from relerr.nuisance.fitting import Learner, fit_nuisances
from relerr.nuisance.protocol import NuisanceFit, Nuisances, Pair, Task
from relerr.nuisance.stack.conditions import impose_conditions
from relerr.nuisance.stack.outcome import OutcomeStack
from relerr.nuisance.stack.propensity import fit_propensity
from relerr.nuisance.stack.sizes import capped, nuisance_rounds, outer_folds

_PARTS = 5  # of each fold, to cross-fit the pair step


@dataclass(frozen=True)
class Stacked:
    """A row's nuisances do not depend on its own outcome, or on any other in its cluster."""

    def fit(self, task: Task) -> NuisanceFit:
        evaluation, seed = task.evaluation, derive_seed(task.seed, "stacked")
        predict = None

        def compute() -> Entry:
            nonlocal predict
            fit, folds = fit_nuisances(
                replace(task, seed=seed), stack_learner(task), fit_propensity, outer_folds
            )
            predict, shared = fit.predict, fit.shared
            values = np.array([shared.control_mean, shared.treated_mean, shared.propensity])
            return {"nuisances": values, "folds": folds, "notes": np.array(fit.notes, dtype=str)}

        with one_thread():
            entry = task.cache.get(["stacked", evaluation, task.train, seed], compute)
        values = entry["nuisances"]
        bare = replace(evaluation, covariates=evaluation.covariates[:, :0])
        rows_of = [np.flatnonzero(entry["folds"] == fold) for fold in np.unique(entry["folds"])]
        samples = [bare.take(rows) for rows in rows_of]
        parts_of = [assign_folds(sample, _PARTS, seed) for sample in samples]

        def adapt(pair: Pair) -> Nuisances:
            difference = task.predictions[pair[0]] - task.predictions[pair[1]]
            adapted = np.empty_like(values)
            # Fold by fold, as the other folds' values were learnt from this fold's outcomes.
            for rows, sample, parts in zip(rows_of, samples, parts_of, strict=True):
                start = Nuisances(*values[:, rows])
                step = impose_conditions(sample, start, difference[rows], parts, task.clip)
                adapted[:, rows] = step.control_mean, step.treated_mean, step.propensity
            return Nuisances(*adapted)

        notes = tuple(entry["notes"].tolist())
        return NuisanceFit(Nuisances(*values), adapt, predict=predict, notes=notes)


def stack_learner(task: Task) -> Learner:
    all_rows = len(task.evaluation) + (0 if task.train is None else len(task.train))
    return partial(_learn_means, nuisance_rounds(all_rows))


def _learn_means(rounds: int, sample: Sample, seed: int) -> Model:
    return OutcomeStack(capped(sample, seed), rounds, seed).predict
