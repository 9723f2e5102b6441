"""From checked rows to estimates: score the rows, hold the contests, gather the warnings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from relerr.comparison.contest import Contest
from relerr.comparison.estimates import Estimates
from relerr.comparison.evidence import Contrast, Evidence, gather_evidence
from relerr.comparison.figures import verdict_fields, worth_fields
from relerr.comparison.options import Options
from relerr.core.arrays import Array
from relerr.inference.criteria.candidate import Candidate, Decision
from relerr.inference.diagnostics import (
    OVERLAP_CODES,
    Diagnostic,
    diagnose,
    diagnose_pair,
    diagnose_policy,
)
from relerr.inference.pairs import first_copies
from relerr.inference.scores import Scores, clipped_rows, sample_scores, unclipped_propensity
from relerr.inference.sensitivity import strongest_covariate
from relerr.inference.statistics import IndependentUnits, RowIndex
from relerr.nuisance.protocol import DEFAULT_CLIP, Pair
from relerr.tables.rows import CheckedRows

OUT_OF_FOLD_VARIANCE = 2.0
_PROPENSITY_BINS = 40
_MOST_PAIRS_NAMED = 6
_ALL = slice(None)


def analyse(
    names: list[str],
    rows: CheckedRows,
    train: CheckedRows | None,
    options: Options,
    notes: Sequence[str] = (),
    variance_factors: Array | None = None,
) -> Estimates:
    """`variance_factors` multiply each pair's variance; the constant's come last.

    Without them, the variances of predictions made out of fold are doubled.
    """
    if variance_factors is None:
        factor = 1.0 if rows.folds is None else OUT_OF_FOLD_VARIANCE
        variance_factors = np.full((len(names) + 1, len(names) + 1), factor)
    evidence = gather_evidence(rows, train, options)
    return _Analysis(names, rows, evidence, options, variance_factors).estimates(notes)


def decision_of(
    rows: CheckedRows, options: Options, arms: slice = _ALL, at: RowIndex = _ALL
) -> Decision:
    cost = None if rows.cost is None else rows.cost[arms][:, at]
    budget = None if options.budget in (None, 1) else options.budget
    return Decision(1.0 if options.better == "higher" else -1.0, cost, budget)


class _Analysis:
    def __init__(
        self,
        names: list[str],
        rows: CheckedRows,
        evidence: Evidence,
        options: Options,
        variance_factors: Array,
    ) -> None:
        self.names, self.rows, self.evidence, self.options = names, rows, evidence, options
        self.variance_factors = variance_factors
        self.first_copies = first_copies(rows.predictions)
        self.pair_diagnostics: dict[Pair, list[Diagnostic]] = defaultdict(list)

    def estimates(self, notes: Sequence[str]) -> Estimates:
        arms = [self._of_arm(arm) for arm in range(len(self.evidence.contrasts))]
        found = arms[0] if len(arms) == 1 else self._of_all_arms(arms)
        return replace(
            found,
            warnings=[*self.evidence.warnings, *found.warnings],
            notes=[*notes, *self.evidence.notes, *found.notes],
        )

    def _of_all_arms(self, arms: list[Estimates]) -> Estimates:
        contest = self._contest(self.evidence.scores)
        clipped = max(arm.pairs[0].clipped_rows for arm in arms) if contest.estimates else 0
        strongest = max(arms, key=lambda arm: arm.covariate_strength or 0)
        return replace(
            strongest,
            **verdict_fields(self.names, contest, self.pair_diagnostics, clipped),
            **worth_fields(self.names, contest),
            warnings=_by_arm({arm.treated: arm.warnings for arm in arms}),
            notes=_by_arm({arm.treated: arm.notes for arm in arms}),
            treated_rows=sum(arm.treated_rows for arm in arms),
            control_counts=[],
            treated_counts=[],
            treated=None,
            average_effect=None,
            treat_everyone=None,
            overlap=None,
            arms=arms,
        )

    def _of_arm(self, arm: int) -> Estimates:
        rows, options, schema = self.rows, self.options, self.evidence.schema
        contrast, one = self.evidence.contrasts[arm], slice(arm, arm + 1)
        sample, shared = contrast.sample, contrast.fit.shared
        contest = self._contest(self.evidence.scores.of_arm(arm), one, adapted=contrast)
        of_pairs = self._examine(contest, contrast)
        diagnostics = [*self._check(contest, contrast), *_by_code(self.names, of_pairs)]
        clipped = int(clipped_rows(sample, shared, DEFAULT_CLIP, options.population).sum())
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
            **verdict_fields(self.names, contest, of_pairs, clipped),
            **worth_fields(self.names, contest),
            warnings=[each.message for each in diagnostics if not each.is_note],
            notes=[*contrast.fit.notes, *(each.message for each in diagnostics if each.is_note)],
            level=float(options.level),
            population=options.population,
            nuisance=options.nuisance if isinstance(options.nuisance, str) else "your own",
            seed=int(options.seed),
            clip=DEFAULT_CLIP if sample.propensity is None else None,
            rows=len(rows.outcome),
            treated_rows=int(np.sum(rows.treatment == arm + 1)),
            train_rows=self.evidence.train_rows,
            clusters=None if rows.clusters is None else contest.scores.units.count,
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
        )
        fails = any(each.code in OVERLAP_CODES and not each.is_note for each in diagnostics)
        if fails and options.population == "all":
            return replace(found, overlap=self._for_overlap(found, contrast, one))
        return found

    def _for_overlap(self, found: Estimates, contrast: Contrast, arm: slice) -> Estimates:
        units = IndependentUnits.of(contrast.sample)
        scores = sample_scores(contrast.sample, contrast.fit.shared, DEFAULT_CLIP, "overlap", units)
        contest = self._contest(scores, arm, contrast.positions, contrast, "overlap")
        return replace(
            found,
            **verdict_fields(self.names, contest, {}, 0),
            **worth_fields(self.names, contest),
            population="overlap",
            rows=len(contrast.sample),
            warnings=[],
            notes=[],
        )

    def _contest(
        self,
        scores: Scores,
        arms: slice = _ALL,
        at: RowIndex = _ALL,
        adapted: Contrast | None = None,
        population: str | None = None,
    ) -> Contest:
        rows, options = self.rows, self.options
        decision = decision_of(rows, options, arms, at)
        folds = None if rows.folds is None else rows.folds[at]
        candidates = [
            Candidate(rows.predictions[index, arms][:, at], scores, decision, folds)
            for index in self.first_copies
        ]
        own_scores = None
        if adapted and adapted.fit.adapt and self.evidence.adapts:
            own_scores = partial(
                _own_scores, adapted, population or options.population, scores.units
            )
        return Contest(candidates, options, self.variance_factors, own_scores)

    def _examine(self, contest: Contest, contrast: Contrast) -> dict[Pair, list[Diagnostic]]:
        sample, units, found = contrast.sample, IndependentUnits.of(contrast.sample), {}
        decided = {each.pair for each in contest.estimates if each.winner is not None}
        for pair in contest.examined:
            gap = contest.gap(pair)
            difference = gap.loading(contrast.positions)[0] / -2
            found[pair] = diagnose_pair(
                sample,
                contrast.fit.shared,
                difference,
                units.totals(gap.influence(contrast.positions)),
                DEFAULT_CLIP,
                self.options.population,
            )
            if pair in decided and self.options.criterion == "policy":
                found[pair] += diagnose_policy(sample, difference)
            self.pair_diagnostics[pair] += found[pair]
        return found

    def _check(self, contest: Contest, contrast: Contrast) -> list[Diagnostic]:
        at, folds = contrast.positions, self.rows.folds
        return diagnose(
            contrast.sample,
            contrast.train,
            contrast.fit.shared,
            self.evidence.schema.names or ["constant"],
            {
                self.names[index]: contest.candidates[index].effects[0, at]
                for index in contest.order
            },
            self.options.criterion,
            None if folds is None else folds[at],
        )


def _own_scores(contrast: Contrast, population: str, units: IndependentUnits, pair: Pair) -> Scores:
    return sample_scores(
        contrast.sample, contrast.fit.for_pair(pair), DEFAULT_CLIP, population, units
    )


def _by_code(names: list[str], diagnostics: Mapping[Pair, list[Diagnostic]]) -> list[Diagnostic]:
    """One of each kind: in full for its first pair, then the other pairs by name."""
    by_code = defaultdict(list)
    for pair, found in diagnostics.items():
        for diagnostic in found:
            label = " vs ".join(names[index] for index in pair)
            by_code[diagnostic.code, diagnostic.is_note].append((label, diagnostic))
    merged = []
    for (label, diagnostic), *others in by_code.values():
        also = "; ".join(other for other, _ in others[:_MOST_PAIRS_NAMED])
        if len(others) > _MOST_PAIRS_NAMED:
            also += f" and {len(others) - _MOST_PAIRS_NAMED} more pairs"
        message = f"{label}: {diagnostic.message}" + (f" Likewise for {also}." if others else "")
        merged.append(replace(diagnostic, message=message))
    return merged


def _by_arm(messages: Mapping[str | None, list[str]]) -> list[str]:
    """Each message once, under its arm unless all arms have it."""
    lists = list(messages.values())
    shared = [each for each in lists[0] if all(each in other for other in lists)]
    return shared + [
        f"Arm {arm!r}: {each}"
        for arm, own in messages.items()
        for each in own
        if each not in shared
    ]
