"""Rows that are not independent draws from one design: copies, and stacked waves."""

from collections.abc import Iterator

import numpy as np

from relerr.checks.diagnostic import Diagnostic
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import association, unit_totals
from relerr.core.sample import Sample
from relerr.inference.statistics import row_blocks, sampling_weights

HARMFUL_INFLATION = 1.15  # of a variance; a 90% interval then covers 87%
_ERRORS = 4.0
_ROWS_PROBED = 2_000
_FINEST_COLUMNS = 5
_FINE = 0.05  # distinct values per row
_UNIQUE = 0.99
_FEW_OUTCOMES, _FEW_PRICES = 3, 25
_COMMON = 0.05  # of the rows
# How far the groups must go from chance towards all lying in one arm.
_BEYOND_FITTED, _BEYOND_SHARE = 0.3, 0.9
_FEWEST_NEIGHBOURS = 10
_MANY_COPIES = 10
_STRETCHES = (10, 32, 128, 512)
_FEWEST_STRETCH_ROWS = 10
_STRETCH_ERRORS = 2.5


def check_copies(sample: Sample, propensity: Array, rows: int) -> Iterator[Diagnostic]:
    """Rows that a join or resampling repeated. `sample` was drawn at random from `rows` rows.

    Coarse data repeats by chance, but rows that merely look alike are assigned one by one, so
    they fall into both arms. Copies never do.
    """
    outcomes = _codes(sample.outcome)
    if outcomes.max() + 1 == len(sample):
        return
    repeats = (
        _repeats(sample, propensity, outcomes, key) for key in _fingerprints(sample.covariates)
    )
    others = max(repeats, key=np.sum, default=np.zeros(1))
    if not others.any():
        return
    weights, arm = sampling_weights(sample), sample.treatment.astype(int)
    say = (weights / np.bincount(arm, weights)[arm]) ** 2
    # A sample holds a given copy of one of its rows only as often as it holds any row.
    inflation = 1 + say @ others / say.sum() * rows / len(sample)
    among = "rows" if rows == len(sample) else "rows that were examined"
    fix = "give clusters= a column that names the original row, such as the customer"
    if sample.clusters is not None:
        fix = "choose clusters that keep the copies together"
    yield Diagnostic(
        "copied_rows",
        f"About {np.sum(others / (others + 1)):,.0f} of the {len(sample):,} {among} are copies of "
        "other rows, as after a join or after balancing the arms. Copies count as new evidence, "
        f"so the intervals should be about {np.sqrt(inflation) - 1:.0%} wider. Drop the copies, "
        f"or {fix}.",
        is_note=bool(inflation < HARMFUL_INFLATION),
    )


def _fingerprints(covariates: Array) -> Iterator[Array]:
    """Values that copies would share: each of the finest columns, and all the columns together.

    An ID, or what a join brought in, differs among copies, so no one choice will do.
    """
    probed = np.sort(covariates[subsample(len(covariates), _ROWS_PROBED)], axis=0)
    fineness = np.mean(probed[1:] != probed[:-1], axis=0)
    finest = np.argsort(-fineness, kind="stable")[:_FINEST_COLUMNS]
    shared = np.ones(covariates.shape[1], dtype=bool)
    for column in finest[fineness[finest] > _FINE]:
        ordered = np.sort(covariates[:, column])
        distinct = np.mean(ordered[1:] != ordered[:-1])
        shared[column] = distinct < _UNIQUE
        if shared[column] and (distinct > _FINE or column == finest[0]):
            yield covariates[:, column]
    # Several columns without ties are measurements, not IDs, and show that nothing was copied.
    if np.sum(~shared) < _FINEST_COLUMNS:
        yield _row_hashes(covariates, shared)


def _row_hashes(matrix: Array, columns: Array) -> Array:
    factors = np.random.default_rng(0).integers(2**63, size=columns.sum(), dtype=np.uint64) * 2 + 1
    hashes = np.empty(len(matrix), dtype=np.uint64)
    for rows in row_blocks(len(matrix), 4096):
        bits = (matrix[rows][:, columns] + 0.0).view(np.uint64)
        hashes[rows] = (bits ^ (bits >> np.uint64(32))) @ factors
    return hashes


def _repeats(sample: Sample, propensity: Array, outcomes: Array, key: Array) -> Array:
    """For each row, how many other units hold a copy of it; all 0 if chance explains the ties."""
    none, cell = np.zeros(len(sample)), _codes(key)
    if cell.max() + 1 == len(sample):
        return none
    tie = _codes(cell, outcomes)
    # An outcome of few values tells of the arm, so it splits only the cells where it has many.
    # An amount that is often 0 needs more: it may be a multiple of a price that treatment cuts.
    few = _FEW_PRICES if np.bincount(outcomes).max() > _COMMON * len(sample) else _FEW_OUTCOMES
    split = np.bincount(_of_group(tie, cell))[cell] > few
    group = _codes(cell, tie * split)
    units: slice | Array = slice(None)
    if sample.clusters is not None:
        units = np.unique(_codes(group, _codes(sample.clusters)), return_index=True)[1]

    def total(values: Array) -> Array:
        return np.bincount(group[units], values[units])

    size, share = total(np.ones(len(sample))), total(sample.treatment)
    share /= size
    pure = (size > 1) & (share % 1 == 0)
    identical = pure & (np.bincount(_of_group(tie, group)) == 1)
    if identical.sum() <= pure.sum() / 2:
        return none
    cells, values, chances = (_of_group(group, each) for each in (cell, outcomes, propensity))
    parted = np.flatnonzero(_of_group(group, split))
    by_value = parted[np.argsort(values[parted], kind="stable")]
    agreement = _of_group(group, split) * max(
        _arm_agreement(share[order], among[order], chances[order])
        for order, among in ((parted, cells), (by_value, values))
    )

    def exceeds(chance: Array, least: float) -> bool:
        chance = np.clip(chance, 1e-9, 1 - 1e-9)
        expected = np.exp(total(np.log(chance))) + np.exp(total(np.log1p(-chance)))
        expected = (expected + agreement * (1 - expected))[size > 1]
        excess, spread = pure.sum() - expected.sum(), np.sqrt(expected @ (1 - expected) + 1)
        return bool(excess > max(_ERRORS * spread, least * np.sum(1 - expected)))

    # A fitted propensity may have learnt the copies by heart, so the arms' shares are tried too.
    overall = np.full(len(sample), sample.treatment.mean())
    # A few rows that were copied very often are too few groups for a test, and need none.
    is_rare = identical.sum() == np.sum(size > 1) < _FINE * outcomes.max()
    is_blatant = is_rare and size[identical].max() >= _MANY_COPIES
    if is_blatant or exceeds(propensity, _BEYOND_FITTED) or exceeds(overall, _BEYOND_SHARE):
        return np.asarray(((size - 1) * identical)[group])
    return none


def _arm_agreement(treated_share: Array, kind: Array, propensity: Array) -> float:
    """How far beyond chance neighbouring groups of one `kind` share their arm.

    A large effect puts a cell's rows with equal outcomes in one arm. But it does the same for near
    outcomes, and for equal ones in other cells. Ties are nearer still, hence the square.
    """
    first = np.flatnonzero(kind[1:] == kind[:-1])
    if len(first) < _FEWEST_NEIGHBOURS:
        return 0.0
    seen, by_chance = (
        np.mean(each[first] * (1 - each[first + 1]) + each[first + 1] * (1 - each[first]))
        for each in (treated_share, propensity)
    )
    return float(1 - (seen / by_chance) ** 2) if seen < by_chance else 0.0


def _codes(first: Array, second: Array | None = None) -> Array:
    """Numbers from 0 for the distinct values, or pairs of such numbers, in their order."""
    if second is not None:
        first = first * len(first) + second
    return np.unique(first, return_inverse=True)[1]


def _of_group(group: Array, values: Array) -> Array:
    """For each group, the value of one of its rows."""
    found = np.empty(group.max() + 1, dtype=values.dtype)
    found[group] = values
    return found


def check_row_order(sample: Sample, propensity: Array, residuals: Array) -> Iterator[Diagnostic]:
    """Position in the table as a confounder. `residuals` are Y − μ_A.

    The table is cut into stretches of several lengths. A − e must follow the stretches' mean
    residuals, and comparing the arms only within stretches must move the effect.
    """
    if _is_sorted(sample.outcome):
        return
    weights, unexpected = sampling_weights(sample), sample.treatment - propensity
    for count in (each for each in _STRETCHES if each * _FEWEST_STRETCH_ROWS <= len(sample)):
        stretch = np.arange(len(sample)) * count // len(sample)
        sizes = np.maximum(np.bincount(stretch, weights), 1e-300)
        shares, levels = (
            np.bincount(stretch, weights * each) / sizes for each in (unexpected, residuals)
        )
        # Runs of rows that were assigned together would pass a test that counts rows.
        products = sizes * (shares - sizes @ shares / sizes.sum())
        products *= levels - sizes @ levels / sizes.sum()
        if abs(products.sum()) <= _STRETCH_ERRORS * np.linalg.norm(products):
            continue
        [evidence] = association(sample, sample.treatment, propensity, levels[stretch, None])
        within, left = unexpected - shares[stretch], residuals - levels[stretch]
        size = weights @ within**2
        if abs(evidence) <= _ERRORS or size <= 0.1 * weights @ unexpected**2:
            continue  # the latter in a table that is sorted by arm
        shift = (weights * within) @ left / size
        shift -= (weights * unexpected) @ residuals / (weights @ unexpected**2)
        error = np.linalg.norm(unit_totals(sample, weights * within * residuals)) / size
        if abs(shift) > error:
            fix = "Add the wave, date or site as a covariate"
            if sample.propensity is not None:
                fix = "Give each row's own propensity, or add the wave, date or site as a covariate"
            yield Diagnostic(
                "shifting_treated_share",
                "The treated share and the outcome shift together along the table, beyond what "
                "the covariates and the propensity explain, as when waves or sites are stacked. "
                f"Comparing only nearby rows would move the average effect by {shift:+.3g}. {fix}.",
            )
            return


def _is_sorted(outcome: Array) -> bool:
    """Whether the outcome set the order, overall or within groups. The arms then follow it too."""
    steps = np.sign(np.diff(outcome))
    if abs(steps.sum()) > np.abs(steps).sum() / 2:
        return True
    for values in (outcome, -outcome):  # as when large orders are stacked on small ones
        before, after = np.maximum.accumulate(values), np.minimum.accumulate(values[::-1])[::-1]
        if np.any((before[:-1] < after[1:])[_FEWEST_STRETCH_ROWS:-_FEWEST_STRETCH_ROWS]):
            return True
    usual = outcome == np.median(outcome)
    by_chance = 2 * len(usual) * usual.var()
    return bool(by_chance > 10 and np.sum(usual[1:] != usual[:-1]) < by_chance / 4)
