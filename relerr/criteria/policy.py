"""What acting on a candidate earns, under the cost and the budget."""

from relerr.criteria.records import DECISIONS, Criterion, Measure
from relerr.decisions.policy import policy_value

CRITERION = Criterion(
    Measure(
        name="policy_value",
        title="policy value",
        meaning="is the gain per row, over treating no one, from treating where the model says "
        "that it pays.",
        reads=DECISIONS,
        compute=policy_value,
    ),
    tied_by="policy",
)
