"""The squared error against the true effect, as a gain over the best constant."""

from relerr.criteria.records import SIZES, Criterion, Measure
from relerr.inference.relative_error import gain

CRITERION = Criterion(
    Measure(
        name="gain",
        title="gain",
        meaning="is how much lower the squared error is than that of one effect for everyone.",
        reads=SIZES,
        compute=gain,
    ),
    is_squared_error=True,
    tied_by="predictions",
)
