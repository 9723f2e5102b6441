import gzip
import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

from relerr import RelerrError
from relerr.cli.main import main
from relerr.datasets import acic2016, download, hillstrom, realcause


def look_alikes():
    """Made-up tables with the shapes of the real ones, by the name that each is saved as."""
    rows = np.arange(4802)
    covariates = {f"x_{n}": rows % 7 if n > 2 else np.take([*"ABC"], rows % 3) for n in range(58)}
    draw = pd.DataFrame({"z": rows % 2, "y0": 1, "y1": 5, "mu0": 2, "mu1": 4})
    arms = np.repeat(["Mens E-Mail", "No E-Mail", "Womens E-Mail"], [21_307, 21_306, 21_387])
    tables = {f"zymu_{n}.csv": draw.assign(mu1=2 + n) for n in range(1, 11)}
    tables["x.csv"] = pd.DataFrame(covariates)
    tables["hillstrom.csv"] = pd.DataFrame({"segment": arms, **dict.fromkeys(range(11), 0)})
    names = ["age", "education", "black", "hispanic", "married", "nodegree", "re74", "re75"]
    for (survey, number), file in realcause.FILES.items():
        rows = np.arange({"cps": 16_177, "psid": 2_675}[survey])
        if survey == "psid" or number == 0:
            drawn = {"t": rows % 2, "y": rows, "y0": 0, "y1": 0, "ite": rows + number}
            tables[file.path.name] = pd.DataFrame(dict.fromkeys(names, rows % 5) | drawn)
    return {name: table.to_csv(index=False).encode() for name, table in tables.items()}


def test_fetch_saves_the_tables_where_they_are_read(tmp_path, monkeypatch, capsys):
    contents = look_alikes()
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.setenv("RELERR_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        served = [
            replace(
                file,
                address=f"http://127.0.0.1:{server.server_port}/{file.path.name}",
                checksum=f"sha256:{hashlib.sha256(contents[file.path.name]).hexdigest()}",
            )
            for file in download.FILES
            if file.path.name in contents
        ]
        monkeypatch.setattr(download, "FILES", served)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        code = main(["fetch", "acic2016", "realcause", "hillstrom"])
        server.shutdown()
    assert code == 0 and str(tmp_path / "data" / "hillstrom.csv") in capsys.readouterr().out
    assert len(hillstrom.FILE.read()) == 64_000

    third = acic2016.instance(3)
    assert third.sample.covariates.shape == (4802, 61) and (third.truth.effect == 3).all()
    np.testing.assert_array_equal(third.sample.outcome, 1 + 4 * third.sample.treatment)
    assert [acic2016.Acic2016().split(0, r).test_truth.effect[0] for r in (0, 9, 10)] == [1, 10, 1]

    split = realcause.RealCause("psid").split(0, 3)
    order = np.random.default_rng(45).permutation(2675)
    np.testing.assert_array_equal(split.test.outcome, order[2407:])
    np.testing.assert_array_equal(split.test_truth.effect, order[2407:] + 3)
    plain = realcause.FILES["cps", 0].path
    plain.with_suffix(".csv.gz").write_bytes(gzip.compress(plain.read_bytes()))
    plain.unlink()
    assert len(realcause.RealCause().split(0, 0).train) == 14_559


def test_realcause_refuses_what_it_does_not_have():
    with pytest.raises(RelerrError, match="psid"):
        realcause.RealCause("pisd")
    with pytest.raises(RelerrError, match="at most 10"):
        realcause.RealCause().split(0, 10)


def test_the_real_realcause_files_have_the_recorded_checksums(benchmark_file):
    for file in realcause.FILES.values():
        packed = benchmark_file(f"{file.saved_as}.gz").read_bytes()
        assert file.matches_checksum(gzip.decompress(packed))


def test_the_real_acic_files_have_the_recorded_checksums(benchmark_file):
    for file in (acic2016.COVARIATES_FILE, *acic2016.INSTANCE_FILES):
        assert file.matches_checksum(benchmark_file(file.saved_as).read_bytes())


def test_the_real_hillstrom_file_is_accepted(benchmark_file):
    path = benchmark_file("trials/hillstrom.csv.gz")
    assert hillstrom.FILE.matches_checksum(gzip.decompress(path.read_bytes()))
    assert len(hillstrom.FILE.parse(path)) == 64_000


def test_the_development_draws_hold_their_truth(benchmark_file):
    benchmark_file("acic2016/development.npz")
    draws = acic2016.development_draws()
    assert (len(draws), sum(draw.full_overlap for draw in draws)) == (77, 32)
    for draw in draws:
        sample, truth = draw.sample, draw.truth
        noise = sample.outcome - truth.control_mean - sample.treatment * truth.effect
        assert abs(noise.mean()) < 0.1
        assert sample.treatment.mean() == pytest.approx(truth.propensity.mean(), abs=0.03)
