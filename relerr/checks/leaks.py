"""Covariates that plainly record what happened after treatment."""

from collections.abc import Iterator, Sequence

import numpy as np

from relerr.checks.diagnostic import ARM_NAMES, Diagnostic, listed_columns
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.sample import Sample
from relerr.inference.scores import unclipped_propensity
from relerr.inference.statistics import sampling_weights
from relerr.nuisance.protocol import Nuisances

_FALSE_ALARMS = 1e-4  # over all columns
_CONFOUNDING_ODDS = 2.0  # by which a sound covariate may raise the odds of an arm
_LARGE_SHARE = 0.05  # of an arm
SEPARATION = 0.95  # the largest gap between two groups' distribution functions
RANK_CORRELATION = 0.98
MOST_ROWS = 5_000  # of each group; enough to tell such extreme values
FEWEST_ROWS = 10  # in fewer, a column can match by chance
_FIRST_LOOK_ROWS = 200
_FIRST_LOOK_SLACK = 0.3


def check_one_arm_columns(sample: Sample, names: Sequence[str] | None) -> Iterator[Diagnostic]:
    """Covariates such as "opened the e-mail", which hold only gaps or zeros in the other arm."""
    weights = sampling_weights(sample)
    for arm in (1, 0):
        found = one_arm_columns(sample, sample.covariates, arm)
        if not found:
            continue
        own, marked = sample.treatment == arm, np.any(list(found.values()), axis=0)
        shares, outcome = weights[own] / weights[own].sum(), sample.outcome[own]
        terms = shares * (outcome - shares @ outcome)
        # Adjusting for the column takes these rows' excess out of the arm's mean.
        matters = abs(terms[marked[own]].sum()) > np.linalg.norm(terms)
        yield Diagnostic(
            "set_in_one_arm",
            f"Only {ARM_NAMES[arm]} rows have certain values of "
            f"{listed_columns(list(found), names)}: {marked.sum():,} of them do, and no "
            f"{ARM_NAMES[1 - arm]} row. Leave out a column that was filled in after treatment, "
            "as adjusting for it hides the effect. If it marks rows that could only be in that "
            "arm, leave out those rows.",
            is_note=not matters and bool(shares @ marked[own] < _LARGE_SHARE),
        )


def one_arm_columns(sample: Sample, columns: Array, arm: int) -> dict[int, Array]:
    """The columns where the other arm has one or two values, such as a gap and 0, and `arm` has
    more rows with further values than chance allows; and for each, those rows."""
    others = np.flatnonzero(sample.treatment != arm)
    if len(others) in (0, len(sample)):
        return {}
    probed = columns[others[subsample(len(others), _FIRST_LOOK_ROWS)]]
    coarse = np.all((probed == probed.min(axis=0)) | (probed == probed.max(axis=0)), axis=0)
    if sample.propensity is None:
        # The fitted propensity has learnt the column, and would call it no surprise.
        odds = _CONFOUNDING_ODDS * (len(sample) - len(others)) / len(others)
        chance = np.full(len(sample), odds / (1 + odds))
    else:
        chance = sample.propensity if arm else 1 - sample.propensity
    found = {}
    for index in np.flatnonzero(coarse).tolist():
        values = np.ascontiguousarray(columns[:, index])
        theirs = values[others]
        marked = (values != theirs.min()) & (values != theirs.max())
        if not marked.any() or marked[others].any():
            continue
        units = np.flatnonzero(marked)
        if sample.clusters is not None:
            units = units[np.unique(sample.clusters[units], return_index=True)[1]]
        if np.log(chance[units]).sum() < np.log(_FALSE_ALARMS / columns.shape[1]):
            found[index] = marked
    return found


def check_separation(
    sample: Sample, nuisances: Nuisances, names: Sequence[str] | None
) -> Iterator[Diagnostic]:
    propensity = unclipped_propensity(sample, nuisances)
    for role, target in (("treatment", sample.treatment), ("outcome", sample.outcome)):
        is_stated = role == "treatment" and sample.propensity is not None
        if is_stated and revealing_columns(propensity[:, None], target):
            continue  # by design, as in a plan with a small holdout
        columns = revealing_columns(sample.covariates, target)
        if columns:
            yield Diagnostic(
                f"covariate_reveals_{role}",
                f"The {role} can be read almost exactly from {listed_columns(columns, names)}. "
                "Leave out any covariate that was measured after treatment: it makes the "
                "comparison invalid.",
            )
        elif role == "treatment" and revealing_columns(propensity[:, None], target):
            yield Diagnostic(
                "no_overlap",
                "Together the covariates give the treatment away, so almost no row has a "
                "counterpart in the other arm and the comparison is not reliable. Leave out "
                "any covariate that was measured after treatment.",
            )


def revealing_columns(columns: Array, target: Array) -> list[int]:
    """The columns that split a two-valued `target` at a threshold, or rank any other alike."""
    values = np.unique(target)
    if len(values) == 2:
        groups = [np.flatnonzero(target == value) for value in values]
    else:
        groups = [np.arange(len(target))]
    if min(map(len, groups)) < FEWEST_ROWS:
        return []
    least, found = SEPARATION if len(groups) == 2 else RANK_CORRELATION, np.arange(columns.shape[1])
    # A look at a few rows rules nearly every column out.
    for most, slack in ((_FIRST_LOOK_ROWS, _FIRST_LOOK_SLACK), (MOST_ROWS, 0)):
        rows = [group[subsample(len(group), most)] for group in groups]
        parts = [columns[np.ix_(each, found)].T for each in rows]
        if len(groups) == 2:
            strengths = [_largest_gap(*pair) for pair in zip(*parts, strict=True)]
        elif slack and np.mean(target[rows[0]] == np.median(target)) > 0.9:
            continue  # these rows hold too few of a mostly constant outcome's other values
        else:
            ranks = unit_ranks(target[rows[0]])
            strengths = [abs(float(ranks @ unit_ranks(each))) for each in parts[0]]
        found = found[np.array(strengths) >= least - slack]
    return found.tolist()


def _largest_gap(first: Array, second: Array) -> float:
    """The two-sample Kolmogorov–Smirnov statistic, without the second that scipy.stats loads in."""
    first, second = np.sort(first), np.sort(second)
    points = np.concatenate([first, second])
    below = [np.searchsorted(group, points, side="right") / len(group) for group in (first, second)]
    return float(np.abs(below[0] - below[1]).max())


def unit_ranks(values: Array) -> Array:
    """Centred ranks of length 1, whose inner product is Spearman's correlation; 0 if constant."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[place] - len(values) / 2
    return ranks / (np.linalg.norm(ranks) or 1)
