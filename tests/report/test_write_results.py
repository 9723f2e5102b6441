from importlib import import_module

import pytest

from relerr.core.errors import RelerrError

RECORD = {"command": "relerr reproduce", "seed": 1000, "hardware": "2 cores", "seconds": 90.0}


@pytest.fixture
def write_results():
    return import_module("scripts.pages.write_results")


def test_the_page_gives_its_origin_and_links_its_figures(
    write_results, make_reproduction, tmp_path, monkeypatch
):
    stored = make_reproduction(2, ["ihdp"]), {"twins": "Offline."}, RECORD
    monkeypatch.setattr(write_results, "load_reproduction", lambda _: stored)
    write_results.write_results([tmp_path], tmp_path)
    page = (tmp_path / "results.md").read_text("utf-8")
    assert "| `relerr reproduce` | 1000 | 2 cores | 1.5 minutes |" in page
    assert "Not made: twins. Offline." in page and "too few repeats for a verdict" in page[:500]
    assert "(figures/coverage_paper.png)" in page
    assert (tmp_path / "figures/coverage_paper.png").is_file()
    # As in a reproduction from 0.1.0. The prose around the tables stays.
    assert "has no `experiment=stock_baselines`" in page and "## Why selection accuracy" in page


def test_only_the_reconstruction_is_called_one(write_results, tmp_path, monkeypatch):
    monkeypatch.setenv("RELERR_DATA_DIR", str(tmp_path))
    with pytest.raises(RelerrError, match="RELERR_DATA_DIR"):
        write_results.training_file_remarks()
    write_results.TRAIN_FILE.path.write_bytes(b"packed anew")
    (remark,) = write_results.training_file_remarks()
    assert "checksum" in remark and "reconstruction" not in remark
