"""Sizes past which input is refused at once, and not after the memory has run out."""

from relerr.core.errors import RelerrError
from relerr.core.memory import available_memory

LIMITS = {
    "rows": 50_000_000,
    "columns": 10_000,
    "candidates": 100,
    "arms": 20,
    "category levels": 2_000,
}
_BYTES_TAKEN_ON_TRUST = 2**25  # asking the system costs more than small calls should


def check_limit(kind: str, count: int, subject: str, fix: str) -> None:
    if count > LIMITS[kind]:
        raise RelerrError(f"{subject} has {count:,} {kind}; the limit is {LIMITS[kind]:,}. {fix}")


def check_memory(needed: float, task: str, fix: str) -> None:
    """Refuse a `task` that needs more bytes than are left, beyond those already in use."""
    left = available_memory() if needed > _BYTES_TAKEN_ON_TRUST else None
    if left is not None and needed > left:
        raise RelerrError(
            f"{task} needs about {needed / 1e9:,.2f} GB more memory, and {left / 1e9:,.2f} GB "
            f"is available. {fix}"
        )
