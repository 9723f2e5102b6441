"""Building the objects that a command's configs name."""

import sys
from pathlib import Path
from typing import Any

from relerr.core import building


def build(spec: dict[str, Any], **offered: object) -> Any:
    """`building.build`, for a user's module too that lies in the working folder."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return building.build(spec, **offered)


target_modules = building.target_modules
