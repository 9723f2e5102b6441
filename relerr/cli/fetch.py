"""``relerr fetch``."""

from relerr.core.errors import RelerrError
from relerr.datasets.download import fetch


def main(arguments: list[str]) -> int:
    if not arguments:
        raise RelerrError(
            "Name what to fetch: relerr fetch twins|ihdp100|acic2016|realcause|hillstrom|all"
        )
    for name in arguments:
        for path in fetch(name.removeprefix("dataset=")):
            print(f"Ready: {path}")
    return 0
