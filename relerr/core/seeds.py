"""Independent random streams from one seed."""

import hashlib
from numbers import Integral

from relerr.core.errors import require


def derive_seed(seed: int, *labels: str | int) -> int:
    """A 31-bit seed that depends only on its arguments, not on the order of the work."""
    digest = hashlib.sha256("/".join(map(str, (seed, *labels))).encode()).digest()
    return int.from_bytes(digest[:4], "big") >> 1


def check_seed(seed: object) -> None:
    require(
        isinstance(seed, Integral) and int(seed) >= 0, "seed", seed, "a whole number, 0 or more"
    )
