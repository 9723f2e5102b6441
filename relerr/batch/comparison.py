"""A comparison on rows that stand in files."""

from typing import TYPE_CHECKING, Any

from relerr.batch.inputs import Files
from relerr.core.parallel import on_cluster
from relerr.core.result_folder import ResultFolder
from relerr.core.threads import public_call
from relerr.estimators.candidates import check_candidate_names
from relerr.scoring.footprint import check_footprint
from relerr.scoring.options import Options

if TYPE_CHECKING:
    from relerr.results.comparison import Comparison


@public_call()
def compare_files(files: Files, options: Options, cluster: Any = None) -> "Comparison":
    from relerr.comparison.analysis import analyse
    from relerr.nuisance.registry import nuisance_model
    from relerr.results.comparison import Comparison

    names = [*(files.named.candidates or ()), *(files.named.rules or ())]
    check_candidate_names(names, fewest=1)
    nuisance_model(options.nuisance)  # a wrong name should not wait for a long file
    if files.data.rows is not None:  # nor should a lack of memory; this is the least it can take
        held = len(names) + 2
        check_footprint(files.data.rows, len(names), 1, 0, options.jobs, unheld_columns=held)
    with on_cluster(cluster):
        rows, train, notes = files.rows(stream=True)
        return Comparison(analyse(names, rows, train, options, notes))


@public_call()
def save(result: "Comparison", folder: ResultFolder) -> None:
    from relerr.results.storage import write_estimates

    write_estimates(result._estimates, folder)
