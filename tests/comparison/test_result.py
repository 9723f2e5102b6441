import json
import re

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from relerr import Comparison, RelerrError

NAMES = ["<script>alert(1)</script>", "=1+1", "$\\frac{$ 模型\x1b[2J"]


def test_saved_files_read_back_and_names_stay_text(study, tmp_path):
    data = study()
    effects = [data.effect, data.effect + 1, data.effect]
    result = data.compare(candidates=dict(zip(NAMES, effects, strict=True)))
    (tmp_path / "notes.txt").write_text("mine")
    result.save(tmp_path)

    loaded = Comparison.load(tmp_path)
    assert_frame_equal(loaded.pairs, result.pairs, check_exact=True)
    assert loaded.summary() == result.summary() and "\x1b" not in result.summary()
    document = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert (document["format_version"], document["candidates"]) == (4, NAMES)
    table = pd.read_csv(tmp_path / "pairs.csv")
    assert table["second"][0] == "'=1+1"
    assert table["delta"].tolist() == pytest.approx(result.pairs["delta"].tolist())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}
    assert page.count('role="img"') == 3
    assert "<script" not in result._repr_html_() and "&lt;script&gt;" in result._repr_html_()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_saving_replaces_an_earlier_comparison_but_no_other_file(study, tmp_path):
    result = study().compare()
    (tmp_path / "pairs.csv").write_text("mine")
    with pytest.raises(RelerrError, match="not from an earlier comparison"):
        result.save(tmp_path)
    with pytest.raises(RelerrError, match="not a writable folder"):
        result.save(tmp_path / "pairs.csv" / "below")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    (tmp_path / "result.json").write_text('{"format": "relerr comparison"}')
    assert Comparison.load(result.save(tmp_path)).winner == "good"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format": "rel', "not valid JSON"),
        ("[]", "not the result of a comparison"),
        ('{"format": "relerr comparison", "format_version": 99}', "Upgrade relerr"),
        ('{"format": "relerr comparison", "format_version": 1}', "damaged"),
    ],
)
def test_a_bad_result_file_is_refused(tmp_path, content, message):
    (tmp_path / "result.json").write_text(content)
    with pytest.raises(RelerrError, match=message):
        Comparison.load(tmp_path)


def test_the_plot_draws_each_interval_and_is_known_to_pyplot(study):
    from matplotlib import pyplot

    result = study().compare()
    figure = result.plot()
    assert pyplot.gcf() is figure
    drawn = figure.axes[0].collections[-1].get_segments()[0][:, 0]
    assert drawn.tolist() == result.pairs.loc[0, ["ci_low", "ci_high"]].tolist()
    pyplot.close(figure)


def test_many_candidates_are_summarised_by_the_leaders_pairs(study):
    data = study()
    result = data.compare(candidates={f"m{shift}": data.effect + shift for shift in range(8)})
    assert len(result.pairs) == 28
    assert "the 7 pairs with the leader, of 28" in result.summary()


@pytest.mark.parametrize(
    ("criterion", "words"),
    [
        ("error", "It predicts the effect better than poor: its mean squared error is lower by"),
        ("qini", "It ranks the rows better than poor: its Qini is higher by"),
    ],
)
def test_the_winners_lead_is_told_as_a_positive_amount(study, criterion, words):
    result = study(1500).compare(criterion=criterion)
    told = re.search(rf"{words} (\S+) \((\S+) to (\S+)\)", " ".join(result.summary().split()))
    lead = -result.pairs.loc[0, ["delta", "ci_high", "ci_low"]]
    assert list(map(float, told.groups())) == pytest.approx(lead.tolist(), rel=0.01)
