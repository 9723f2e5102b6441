"""A plan's folder. It is written once, and opened only as it was written.

plan.json has the facts and the other files' digests. plan.npz has each row's arms and cluster, and
the drawn rows' costs and values. covariates.parquet has those rows' covariates, as numbers.
"""

import io
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from relerr import __version__
from relerr.campaigns.records import Campaign, Covariates, Draw, Identifiers
from relerr.core.arrays import Array, placed
from relerr.core.errors import RelerrError, cause_of
from relerr.core.files import Content, WriteError
from relerr.core.result_folder import (
    FORMAT_OF,
    LIST,
    PLAN,
    ResultFolder,
    digest,
    file_digest,
    read_document,
    recording,
)
from relerr.inference.candidate import Decision
from relerr.render.escaping import csv_text
from relerr.scoring import sizes
from relerr.tables.arms import arm_text
from relerr.tables.cells import TEXT
from relerr.tables.joining import without_guards

FORMAT_VERSION = 1
TABLE, ARRAYS, COVARIATES = "plan.csv", "plan.npz", "covariates.parquet"
_FILES = (PLAN, TABLE, LIST, ARRAYS, COVARIATES)
_PIECE_BYTES = 2**22


def check_destination(folder: ResultFolder) -> None:
    if any(os.path.lexists(folder.path / name) for name in (PLAN, TABLE)):
        raise WriteError(
            f"{folder.path} already holds a plan, which may have gone out, so it is not drawn "
            "again. Choose another folder, or delete that one if its list was never used."
        )
    if taken := [name for name in _FILES if os.path.lexists(folder.path / name)]:
        raise WriteError(
            f"{folder.path / taken[0]} exists, and a plan would replace it. Give the plan a "
            "folder of its own."
        )
    folder.check(_FILES)


def write_plan(draw: Draw, ids: Identifiers, covariates: Covariates, folder: ResultFolder) -> None:
    check_destination(folder)
    digests: dict[str, str] = {}

    def document() -> Iterator[bytes]:
        first = next(ids())
        values = {
            "format": FORMAT_OF[PLAN],
            "format_version": FORMAT_VERSION,
            "relerr_version": __version__,
            "id_column": first.name,
            "ids_are_numbers": first.dtype.kind in "iu",
            "sign": draw.decision.sign,
            "campaign": draw.campaign.to_dict(),
            "files": digests,
        }
        yield json.dumps(values | {"checksum": _checksum(values)}, indent=1).encode() + b"\n"

    pieces: dict[str, Iterable[bytes]] = {
        TABLE: _table(draw, ids),
        LIST: _list(draw, ids),
        ARRAYS: [_arrays(draw)],
        COVARIATES: _parquet(covariates),
    }
    contents: dict[str, Content] = {name: recording(pieces[name], name, digests) for name in pieces}
    folder.write(contents | {PLAN: document()})  # last, as it needs the digests


def read_plan(folder: Path) -> tuple[Draw, pd.Series, Covariates]:
    """The draw, the rows' IDs, and the way to their covariates."""
    folder = folder.parent if os.path.isfile(folder) else folder
    document = _document(folder)
    for name, recorded in document["files"].items():
        if name != LIST or os.path.exists(folder / name):  # the list may have been sent off
            _check_unchanged(folder / name, recorded)
    try:
        with np.load(folder / ARRAYS, allow_pickle=False) as archive:
            arrays = dict(archive)
        campaign = Campaign.from_dict(document["campaign"])
        advised, rival = arrays["advised"], arrays.get("rival")
        drawn = int(campaign.design.is_drawn[campaign.design.pairs(advised, rival)].sum())
        cost, value = (
            None if each is None else np.broadcast_to(each, (*each.shape[:-1], drawn))
            for each in map(arrays.get, ("cost", "outcome_value"))
        )
        decision = Decision(document["sign"], cost, None, value)
        draw = Draw(campaign, advised, rival, arrays["treat"], arrays.get("clusters"), decision)
        ids = _ids(folder / TABLE, document["ids_are_numbers"]).rename(document["id_column"])
    except (TypeError, ValueError, LookupError) as error:
        raise _damaged(folder / PLAN, cause_of(error).rstrip(".")) from error
    stored = (folder / COVARIATES).absolute()
    return draw, ids, partial(_read_covariates, stored, document["files"][COVARIATES])


def _table(draw: Draw, ids: Identifiers) -> Iterator[bytes]:
    for rows, names in placed(ids()):
        table = pd.concat([names, draw.columns(rows, names.index)], axis=1)
        yield csv_text(table, header=rows.start == 0).encode()


def _list(draw: Draw, ids: Identifiers) -> Iterator[bytes]:
    """It does not say why a row is there, so that whoever sends it handles all alike."""
    labels = np.array(list(map(arm_text, draw.campaign.arms.treated)), dtype=object)
    for rows, names in placed(ids()):
        arms = draw.treat[rows]
        table = names[arms > 0].to_frame().assign(arm=labels[arms[arms > 0] - 1])
        yield csv_text(table, header=rows.start == 0).encode()


def _arrays(draw: Draw) -> bytes:
    arrays: dict[str, Any] = {
        name: getattr(draw, name) for name in ("advised", "rival", "treat", "clusters")
    }
    for name in ("cost", "outcome_value"):
        if (values := getattr(draw.decision, name)) is not None:
            arrays[name] = values[..., :1] if (values == values[..., :1]).all() else values
    content = io.BytesIO()
    np.savez_compressed(content, **{key: each for key, each in arrays.items() if each is not None})
    return content.getvalue()


def _parquet(covariates: Covariates) -> Iterator[bytes]:
    from pyarrow import parquet

    tables = (
        pa.table({f"x{place}": column for place, column in enumerate(part.T)})
        for part in covariates()
    )
    first = next(tables, pa.table({"x0": np.empty(0, np.float32)}))
    with tempfile.TemporaryFile() as file:  # it may be too long to hold
        with parquet.ParquetWriter(
            file, first.schema, compression="zstd", use_dictionary=False, use_byte_stream_split=True
        ) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
        file.seek(0)
        yield from iter(partial(file.read, _PIECE_BYTES), b"")


def _read_covariates(path: Path, recorded: str) -> Iterator[Array]:
    from pyarrow import parquet

    _check_unchanged(path, recorded)  # it is read long after the plan was opened
    with parquet.ParquetFile(path, pre_buffer=False) as file:
        size = min(sizes.CHUNK_ROWS, sizes.CHUNK_VALUES // len(file.schema_arrow))
        for batch in file.iter_batches(size, use_threads=False):
            yield np.column_stack(batch.columns)


def _ids(path: Path, are_numbers: bool) -> pd.Series:
    from pyarrow import csv

    kind = pa.large_string()
    table = csv.read_csv(
        path,
        csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(column_types={"f0": kind}, include_columns=["f0"]),
    )
    ids = pd.Series(pd.array(table["f0"][1:], dtype=TEXT))
    return pd.to_numeric(ids.astype(object)) if are_numbers else without_guards(ids)


def _document(folder: Path) -> dict[str, Any]:
    path = folder / PLAN
    document = read_document(path, PLAN, FORMAT_VERSION, "`relerr plan` or Plan.save", _damaged)
    if document.pop("checksum", None) != _checksum(document):
        raise _changed(path)
    return document


def _checksum(document: dict[str, Any]) -> str:
    return digest(json.dumps(document, sort_keys=True).encode())


def _check_unchanged(path: Path, recorded: str) -> None:
    try:
        is_unchanged = file_digest(path) == recorded
    except OSError as error:
        raise _changed(path, f"cannot be read ({error.strerror})") from error
    if not is_unchanged:
        raise _changed(path)


def _damaged(path: Path, cause: str) -> RelerrError:
    return _changed(path, f"is damaged ({cause})")


def _changed(path: Path, fault: str = "was changed after the draw") -> RelerrError:
    fix = "Put back the file that relerr wrote"
    if path.name == LIST:
        fix += ", or move this one out of the folder"
    return RelerrError(
        f"{path} {fault}. A review must go by what was drawn. {fix}. If other rows were treated "
        "than planned, give the review what was done as treatment=."
    )
