"""Which code and which libraries produced a result."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version

from relerr import __version__
from relerr.paths import PACKAGE_DIR

_LIBRARIES = (
    "econml",
    "hydra-core",
    "lightgbm",
    "numpy",
    "pandas",
    "scikit-learn",
    "scipy",
    "torch",
)
# These read results and change none, so editing them keeps the cache.
_PRESENTATION_LAYERS = ("cli", "comparison", "report")


def package_versions() -> dict[str, str]:
    own = {"relerr": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


@cache
def code_version() -> str:
    """A digest of the source that computes results, and of the libraries' versions."""
    digest = hashlib.sha256(repr(package_versions()).encode())
    for path in sorted(PACKAGE_DIR.rglob("*.py")):
        if path.relative_to(PACKAGE_DIR).parts[0] not in _PRESENTATION_LAYERS:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
