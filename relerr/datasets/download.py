"""`relerr fetch`: the only code in relerr that uses the network."""

import io
from pathlib import Path
from typing import Any

from relerr.core.errors import RelerrError, unknown_name
from relerr.core.files import write_atomically
from relerr.datasets import acic2016, hillstrom, ihdp100, realcause, twins
from relerr.datasets.remote import RemoteFile

FILES: tuple[RemoteFile[Any], ...] = (
    twins.FILE,
    ihdp100.TRAIN_FILE,
    ihdp100.TEST_FILE,
    acic2016.COVARIATES_FILE,
    *acic2016.INSTANCE_FILES,
    *realcause.FILES.values(),
    hillstrom.FILE,
)
_TIMEOUT_SECONDS = 10  # to connect, and between two packets
_ATTEMPTS = 3


def fetch(name: str) -> list[Path]:
    """The paths of a benchmark's files, or of "all". Missing or damaged ones are downloaded."""
    wanted = [file for file in FILES if name in (file.benchmark, "all")]
    if not wanted:
        choices = [*dict.fromkeys(file.benchmark for file in FILES), "all"]
        raise unknown_name("data set to fetch", name, choices)
    for file in wanted:
        try:
            file.read()
        except RelerrError:
            write_atomically(file.path, _download(file))
    return [file.found for file in wanted]


def _download(file: RemoteFile[Any]) -> bytes:
    """Verified content. A transfer that began is tried again; a refusal or silence is not."""
    from pooch import HTTPDownloader
    from tqdm import tqdm

    for _ in range(_ATTEMPTS):
        received = io.BytesIO()
        try:
            # pooch sets the true total, but ignores a bar that has none yet.
            with tqdm(total=1, desc=file.path.name, unit="B", unit_scale=True, leave=False) as bar:
                HTTPDownloader(bar, timeout=_TIMEOUT_SECONDS)(file.address, received, None)
        except OSError as error:  # the base of all errors in `requests`
            if not received.tell():
                problem = _refusal(error)
                break
            problem = f"the connection was cut {_ATTEMPTS} times"
        else:
            if file.matches_checksum(received.getvalue()):
                return received.getvalue()
            problem = "its checksum is wrong, so it is truncated or another file"
    raise RelerrError(
        f"Cannot fetch {file.path.name}: {problem}. Nothing was saved. "
        f"Try again, or {file.by_hand}."
    )


def _refusal(error: OSError) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"the server answered with status {response.status_code}"
    return f"no answer from the server ({type(error).__name__}); check the network and any proxy"
