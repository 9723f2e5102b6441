"""Building the objects that a command's configs name."""

import sys
from pathlib import Path
from typing import Any

from relerr.core import building


def build(spec: dict[str, Any], **offered: object) -> Any:
    find_modules_in_working_folder()
    return building.build(spec, **offered)


def find_modules_in_working_folder() -> None:
    """A user's module may lie there."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
