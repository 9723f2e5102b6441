"""From checked rows to scores: fit the nuisances on a bounded sample, then score every row.

Where confounding is left, the nuisances then grow on further rows (see `nuisance/growth.py`), and
every row gets a second score that shows the bias.
"""

from dataclasses import dataclass

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.decisions.terms import Terms
from relerr.inference.candidate import Decision
from relerr.inference.fold_levels import folds_differ
from relerr.inference.scores import Scores
from relerr.nuisance.crossfit import with_fold_keys
from relerr.nuisance.registry import nuisance_model
from relerr.scoring import sizes
from relerr.scoring.bias import Bias, biases_of
from relerr.scoring.contrasts import Contrast, Drawn, fit_contrast
from relerr.scoring.folds import check_whole_clusters
from relerr.scoring.footprint import check_footprint
from relerr.scoring.options import Options
from relerr.scoring.whole_table import WholeTable
from relerr.tables.rows import CheckedRows
from relerr.tables.schema import Schema
from relerr.tables.training import encode_together


@dataclass(frozen=True, eq=False)
class ScoredRows:
    """`schema` encodes covariates as the nuisances read them. These `adapt` to pairs if they can.

    `biases` has an entry for each treated arm whose nuisances left confounding.
    """

    schema: Schema
    contrasts: list[Contrast]
    scores: Scores
    adapt: bool
    biases: list[Bias]

    def differ_by(self, folds: Array | None) -> bool:
        """Whether the covariates differ between the `folds`, as between sites or years."""
        return folds is not None and any(
            folds_differ(folds[each.positions], each.sample.covariates) for each in self.contrasts
        )


def score_rows(rows: CheckedRows, train: CheckedRows | None, options: Options) -> ScoredRows:
    check_setup(rows, train, len(rows.predictions), options)
    arms, seed = len(rows.arms.treated), int(options.seed)
    fitted = rows.draw(sizes.MOST_FITTED_ROWS, seed)
    some = rows.take(fitted)
    some_train = None if train is None else train.take(train.draw(sizes.MOST_FITTED_ROWS, seed))
    schema, sample, train_sample = encode_together(some, some_train)
    if arms > 1:
        sample, train_sample = with_fold_keys(sample, train_sample, seed)
    drawn, further = Drawn(sample, some.predictions), None
    if some_train is not None and train_sample is not None:
        further = Drawn(train_sample, some_train.predictions)
    # The paper's pair-specific nuisances are for squared errors, two arms and the fitted rows.
    adapts = options.judged_by.is_squared_error and arms == 1 and len(fitted) == len(rows)
    contrasts = [
        fit_contrast(arm, drawn, further, fitted, len(rows), options, adapts=adapts)
        for arm in range(1, arms + 1)
    ]
    table = WholeTable(rows, schema, fitted, sample, options)
    if not any(contrast.is_confounded for contrast in contrasts):
        scores = table.scores((at, used) for at, (used,) in table.nuisances(contrasts))
        return ScoredRows(schema, contrasts, scores, adapts, [])
    growths = [table.grow(arm, contrast) for arm, contrast in enumerate(contrasts, 1)]
    contrasts, scores = table.scores_with_bias(contrasts, growths)
    return ScoredRows(schema, contrasts, scores, adapts, biases_of(scores, growths))


def terms_of(rows: CheckedRows, options: Options) -> Terms:
    cost = np.zeros((len(rows.arms.treated), 1)) if rows.cost is None else rows.cost
    value = np.ones(1) if rows.outcome_value is None else rows.outcome_value
    if not value.any():
        raise RelerrError("outcome_value is 0 for every row. Give what one unit is worth.")
    terms = Terms(
        options.better,
        None if np.ptp(cost, axis=1).any() else cost[:, 0].tolist(),
        outcome_value=None if np.ptp(value) else float(value[0]),
        in_money=rows.outcome_value is not None,
        audience=int(options.audience or len(rows.kept)),
    )
    return terms.with_limit(options.budget, options.max_spend, options.max_treated)


def decision_of(rows: CheckedRows, options: Options) -> Decision:
    terms = terms_of(rows, options)
    cost = None if terms.is_free else rows.cost
    return terms.decision(cost, rows.outcome_value, terms.audience or len(rows), rows.share)


def check_setup(
    rows: CheckedRows, train: CheckedRows | None, candidates: int, options: Options
) -> None:
    """Refuse what needs no fit to be refused, for a comparison of so many `candidates`."""
    if options.population == "overlap" and len(rows.arms.treated) > 1:
        raise RelerrError(
            "population=overlap has no meaning with several arms, as each overlaps with the "
            "control on other rows. Add treated= to compare one of them."
        )
    check_whole_clusters(rows)
    decision_of(rows, options)  # refuses terms that do not fit together
    if check := getattr(nuisance_model(options.nuisance), "check", None):
        check(rows.outcome, rows.weights)
    arms, count = len(rows.arms.treated), len(rows.outcome)
    fitted = sum(min(len(each.outcome), sizes.MOST_FITTED_ROWS) for each in (rows, train) if each)
    values = fitted * len((train or rows).schema.names)
    check_footprint(
        count,
        candidates,
        arms,
        values,
        options.jobs,
        clustered=rows.clusters is not None,
        unheld_columns=0 if rows.folds is None else candidates * arms,  # levelled across folds
    )
