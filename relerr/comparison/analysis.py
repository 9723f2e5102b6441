"""From checked rows to estimates, for each treated arm and over all of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from relerr.comparison.diagnosis import diagnose_arm, diagnose_pairs, merged_by_arm, merged_by_code
from relerr.comparison.estimates import Estimates, PairResult
from relerr.comparison.options import MEASURE_OF, Options
from relerr.comparison.scoring import Contrast, ScoredRows, score_rows
from relerr.comparison.targeting import Targeting
from relerr.core.arrays import Array
from relerr.estimators.rules import check_rules, unmarked_rules
from relerr.inference.best_set import interval_winner
from relerr.inference.criteria import MEASURES
from relerr.inference.criteria.candidate import (
    Candidate,
    Decision,
    folds_differ,
    out_of_fold_factor,
)
from relerr.inference.diagnostics import OVERLAP_CODES, Diagnostic
from relerr.inference.models import model_fields
from relerr.inference.pairs import Pairwise, first_copies
from relerr.inference.scores import Scores, sample_scores, unclipped_propensity
from relerr.inference.sensitivity import bias_scales, strength_to_bias, strongest_covariate
from relerr.inference.statistics import RowIndex
from relerr.nuisance.protocol import Pair
from relerr.tables.rows import CheckedRows

_PROPENSITY_BINS = 40
_ALL = slice(None)


def analyse(
    names: list[str],
    rows: CheckedRows,
    train: CheckedRows | None,
    options: Options,
    notes: Sequence[str] = (),
    variance_factors: Array | None = None,
    scored: ScoredRows | None = None,
) -> Estimates:
    """`variance_factors` multiply each pair's variance; the constant's come last.

    Without them, the variances of predictions made out of fold are doubled.
    """
    check_rules([names[index] for index in rows.rules], options.criterion)
    if variance_factors is None:
        variance_factors = np.full((len(names) + 1,) * 2, out_of_fold_factor(rows.folds))
    scored = scored or score_rows(rows, train, options)
    return _Analysis(names, rows, scored, options, variance_factors).estimates(notes)


def decision_of(
    rows: CheckedRows, options: Options, arms: slice = _ALL, at: RowIndex = _ALL
) -> Decision:
    cost = None if rows.cost is None else rows.cost[arms][:, at]
    budget = None if options.budget in (None, 1) else options.budget
    return Decision(1.0 if options.better == "higher" else -1.0, cost, budget)


def covariates_differ_by_fold(rows: CheckedRows, scored: ScoredRows) -> bool:
    return rows.folds is not None and any(
        folds_differ(rows.folds[each.positions], each.sample.covariates)
        for each in scored.contrasts
    )


class _Analysis:
    def __init__(
        self,
        names: list[str],
        rows: CheckedRows,
        scored: ScoredRows,
        options: Options,
        variance_factors: Array,
    ) -> None:
        self.names, self.rows, self.scored, self.options = names, rows, scored, options
        self.variance_factors = variance_factors
        self.first_copies = first_copies(rows.predictions)
        self.folds_differ = covariates_differ_by_fold(rows, scored)
        self.pair_diagnostics: dict[Pair, list[Diagnostic]] = defaultdict(list)
        decision = decision_of(rows, options)
        self.targeting = Targeting(rows, scored.scores, decision, int(options.seed))

    def estimates(self, notes: Sequence[str]) -> Estimates:
        arms = [self._of_arm(arm) for arm in range(len(self.scored.contrasts))]
        found = arms[0] if len(arms) == 1 else self._of_all_arms(arms)
        effects = {
            name: self.rows.predictions[index]
            for index, name in enumerate(self.names)
            if index not in self.rows.rules
        }
        unmarked = unmarked_rules(effects, self.options.criterion)
        return replace(
            found,
            warnings=[*self.scored.warnings, *unmarked, *found.warnings],
            notes=[*notes, *self.scored.notes, *found.notes],
        )

    def _of_all_arms(self, arms: list[Estimates]) -> Estimates:
        pairwise = self._pairwise(self.scored.scores)
        clipped = max(arm.pairs[0].clipped_rows for arm in arms) if pairwise.pairs else 0
        strongest = max(arms, key=lambda arm: arm.covariate_strength or 0)
        found = replace(
            strongest,
            **verdict_fields(self.names, pairwise, self.pair_diagnostics, clipped),
            **model_fields(self.names, pairwise, self.options.jobs),
            warnings=merged_by_arm({arm.treated: arm.warnings for arm in arms}),
            notes=merged_by_arm({arm.treated: arm.notes for arm in arms}),
            treated_rows=sum(arm.treated_rows for arm in arms),
            control_counts=[],
            treated_counts=[],
            treated=None,
            average_effect=None,
            treat_everyone=None,
            overlap=None,
            arms=arms,
        )
        return self.targeting.with_decision(found, pairwise)

    def _of_arm(self, arm: int) -> Estimates:
        rows, options, schema = self.rows, self.options, self.scored.schema
        contrast, one = self.scored.contrasts[arm], slice(arm, arm + 1)
        sample, shared = contrast.sample, contrast.fit.shared
        scores = self.scored.scores.of_arm(arm)
        least = scores.least if sample.propensity is None else None
        pairwise = self._pairwise(scores, one, adapted=contrast)
        of_pairs = diagnose_pairs(pairwise, contrast)
        for pair, of_pair in of_pairs.items():
            self.pair_diagnostics[pair] += of_pair
        effects = {
            self.names[index]: pairwise.candidates[index].effects[0, contrast.positions]
            for index in pairwise.order
            if index not in rows.rules
        }
        diagnostics = diagnose_arm(
            rows, self.scored, arm, options, effects, merged_by_code(self.names, of_pairs)
        )
        clipped = 0 if scores.clipped is None else int(scores.clipped.sum())
        propensity = unclipped_propensity(sample, shared)
        control_counts, treated_counts = (
            np.histogram(propensity[sample.treatment == each], _PROPENSITY_BINS, (0, 1))[0].tolist()
            for each in (0, 1)
        )
        covariate = strength = None
        if schema.sources:
            covariate, strength = strongest_covariate(sample, schema.sources)
        cost = np.zeros(1) if rows.cost is None else rows.cost
        found = Estimates(
            candidates=self.names,
            **verdict_fields(self.names, pairwise, of_pairs, clipped),
            **model_fields(self.names, pairwise, self.options.jobs),
            warnings=[each.message for each in diagnostics if not each.is_note],
            notes=[*contrast.fit.notes, *(each.message for each in diagnostics if each.is_note)],
            level=float(options.level),
            population=options.population,
            nuisance=options.nuisance if isinstance(options.nuisance, str) else "your own",
            seed=int(options.seed),
            clip=None if least is None else float(least[[0, arm + 1]].min()),
            rows=len(rows.outcome),
            treated_rows=int(np.sum(rows.treatment == arm + 1)),
            train_rows=self.scored.train_rows,
            clusters=None if rows.clusters is None else pairwise.scores.units.count,
            weighted=rows.weights is not None,
            covariates=schema.covariates,
            control_counts=control_counts,
            treated_counts=treated_counts,
            criterion=options.criterion,
            better=options.better,
            cost=None if np.ptp(cost) else float(cost.flat[0]),
            budget=None if options.budget is None else float(options.budget),
            control=str(rows.arms.control),
            treated=str(rows.arms.treated[arm]),
            folds=None if rows.folds is None else len(np.unique(rows.folds)),
            strongest_covariate=covariate,
            covariate_strength=strength,
            treatment_name=rows.treatment_name,
            outcome_name=rows.outcome_name,
            rules=[self.names[index] for index in rows.rules],
        )
        is_poor = any(each.code in OVERLAP_CODES for each in diagnostics)
        if is_poor and options.population == "all":
            found = replace(found, overlap=self._for_overlap(found, contrast, one))
        found = self.targeting.with_subgroups(found, arm)
        found.warnings.extend(self.targeting.check_by(arm, contrast.positions, propensity))
        is_only_arm = len(rows.arms.treated) == 1
        return self.targeting.with_decision(found, pairwise) if is_only_arm else found

    def _for_overlap(self, found: Estimates, contrast: Contrast, arm: slice) -> Estimates:
        scores = contrast.scores("overlap")
        pairwise = self._pairwise(scores, arm, contrast.positions, contrast, "overlap")
        return replace(
            found,
            **verdict_fields(self.names, pairwise, {}, 0),
            **model_fields(self.names, pairwise, self.options.jobs),
            population="overlap",
            rows=len(contrast.sample),
            warnings=[],
            notes=[],
        )

    def _pairwise(
        self,
        scores: Scores,
        arms: slice = _ALL,
        at: RowIndex = _ALL,
        adapted: Contrast | None = None,
        population: str | None = None,
    ) -> Pairwise:
        rows, options = self.rows, self.options
        decision = decision_of(rows, options, arms, at)
        folds = None if rows.folds is None else rows.folds[at]
        candidates = [
            Candidate(
                rows.predictions[first, arms][:, at],
                scores,
                decision,
                folds,
                self.folds_differ,
                index in rows.rules,
            )
            for index, first in enumerate(self.first_copies)
        ]
        own_scores = None
        if adapted and adapted.fit.adapt and self.scored.adapts:
            own_scores = partial(_own_scores, adapted, population or options.population)
        return Pairwise(
            candidates,
            MEASURES[MEASURE_OF[options.criterion]],
            level=float(options.level),
            seed=int(options.seed),
            variance_factors=self.variance_factors,
            own_scores=own_scores,
        )


def verdict_fields(
    names: Sequence[str],
    pairwise: Pairwise,
    diagnostics: Mapping[Pair, Sequence[Diagnostic]],
    clipped_rows: int,
) -> dict[str, Any]:
    def named(index: int | None) -> str | None:
        return None if index is None else names[index]

    scales, pairs = bias_scales(pairwise.measures, pairwise.scores), []
    intervals = zip(pairwise.best.intervals, pairwise.best.deciding_intervals, strict=True)
    for each, ((low, high), (best_low, best_high)) in zip(pairwise.pairs, intervals, strict=True):
        codes = (found.code for found in diagnostics.get(each.pair, ()) if not found.is_note)
        pairs.append(
            PairResult(
                first=names[each.pair[0]],
                second=names[each.pair[1]],
                delta=each.delta,
                std_error=each.std_error,
                ci_low=each.ci_low,
                ci_high=each.ci_high,
                p_value=each.p_value,
                winner=named(each.winner),
                joint_low=low,
                joint_high=high,
                joint_winner=named(interval_winner(each.pair, low, high)),
                rows_to_decide=each.rows_to_decide,
                clipped_rows=clipped_rows,
                warning_codes=list(dict.fromkeys(codes)),
                robustness_value=strength_to_bias(abs(each.delta), scales[each.pair]),
                interval_robustness_value=strength_to_bias(
                    max(best_low, -best_high), scales[each.pair]
                ),
                best_low=best_low,
                best_high=best_high,
            )
        )
    return {
        "pairs": pairs,
        "best_set": [names[index] for index in pairwise.best.members],
        "rows_to_decide": pairwise.rows_for_a_winner(),
        "critical_value": float(pairwise.best.critical_value),
        "beat_constant": [names[index] for index in pairwise.beat_constant()],
    }


def _own_scores(contrast: Contrast, population: str, pair: Pair) -> Scores:
    return sample_scores(
        contrast.sample, contrast.fit.for_pair(pair), None, population, variance_floor=False
    )
