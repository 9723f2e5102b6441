import pytest
from hypothesis import given
from hypothesis import strategies as st

from relerr import RelerrError
from relerr.cli import words
from relerr.cli.words import list_value, mapping_value, single_value, split_words


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("[a, b c ,é]", ["a", "b c", "é"]),
        ("a,b", ["a", "b"]),
        ("[]", []),
        ("[dose [mg],f(x, y),age (0,5]]", ["dose [mg]", "f(x, y)", "age (0,5]"]),
        ("[${oc.env:HOME},\\${x},${]", ["${oc.env:HOME}", "${x}", "${"]),
        ("""["a, b", 'c]',women's,men's]""", ["a, b", "c]", "women's", "men's"]),
        (r"[a\,b,c\ d]", ["a,b", "c d"]),
    ],
)
def test_lists(text, items):
    assert list_value("key", text) == items


@given(st.lists(st.text("ab ,[]()${}='\"é", min_size=1), min_size=1))
def test_any_name_can_be_quoted(names):
    quoted = ['"' + name.replace('"', '\\"') + '"' for name in names]
    assert list_value("key", f"[{','.join(quoted)}]") == names
    assert single_value(quoted[0]) == names[0]


@pytest.mark.parametrize(
    ("text", "mapping"),
    [
        (
            "{f:{Mens E-Mail:f_m, 2: f (2, b)},flat:0.5}",
            {"f": {"Mens E-Mail": "f_m", "2": "f (2, b)"}, "flat": "0.5"},
        ),
        ("{a, b:c:d}", {"a": "a", "b": "c:d"}),
        ("{men's:{women's:x},b:y}", {"men's": {"women's": "x"}, "b": "y"}),
    ],
)
def test_mappings(text, mapping):
    assert mapping_value("key", text, "FORM", depth=2) == mapping


@given(st.text("a ,:[{}'\"", min_size=1))
def test_any_name_can_be_quoted_in_a_mapping(name):
    quoted = '"' + name.replace('"', '\\"') + '"'
    text = f"{{{quoted}:{{{quoted}:{quoted}}}}}"
    assert mapping_value("key", text, "FORM", depth=2) == {name: {name: name}}


@pytest.mark.parametrize("text", ["{}", "{a:{b:c}", "{a:{b}}", "{a:}", "{a:{b:{c:d}}}"])
def test_a_faulty_mapping_shows_the_form(text):
    with pytest.raises(RelerrError, match="Write 'key=FORM'"):
        mapping_value("key", text, "FORM", depth=2)


def test_a_windows_path_keeps_its_backslashes():
    assert single_value(r"C:\new\table.csv") == r"C:\new\table.csv"


def test_a_list_split_by_the_shell_is_joined():
    assert split_words(["a=[x,", "y]", "+b=k=3"], ["a", "b"], "run") == {"a": "[x, y]", "b": "k=3"}


def test_an_unclosed_list_is_refused():
    with pytest.raises(RelerrError, match="no closing bracket"):
        list_value("key", "[a,b")


@pytest.mark.parametrize(
    "path", [r"D:\runs\(new)", r"D:\[a]", r".\(new)", r"runs\old\ a", r"\\host\share\{x}"]
)
def test_a_backslash_before_a_bracket_in_a_windows_path_is_no_escape(path):
    assert words.path_value(path) == path and words.list_value("learners", f"[{path}]") == [path]


def test_an_escape_is_a_folder_on_windows_alone(monkeypatch):
    assert words.path_value(r"runs\(new\)") == "runs(new)"
    monkeypatch.setattr(words.os, "sep", "\\")
    assert words.path_value(r"runs\(new)") == r"runs\(new)"
