"""The language of tests, against exact fractions worked out row by row."""

import operator
import warnings
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoacs import GeoacsError, read_table
from geoacs.spatial.intake import Intake
from geoacs.tables.conditions import UNKNOWN, Test, judged, selected

CELLS = ["0", "0.1", "0.3", "-2", "100.7", None]
ROCKS = ["coal", "sand and gravel", "A-1", None, "clay (red)"]
ROWS = [
    {"a": a, "econ/income": b, "oil and gas": c, "rock": ROCKS[i % 5]}
    for i, (a, b, c) in enumerate(product(CELLS, CELLS, ["100", "0.2", None]))
]
TABLE = pd.DataFrame(ROWS).astype({"a": float, "econ/income": float, "oil and gas": float})
DO = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{
        ">": operator.gt,
        ">=": operator.ge,
        "<": operator.lt,
        "<=": operator.le,
        "=": operator.eq,
        "!=": operator.ne,
    },
}
RANK = {"or": 0, "and": 1, "+": 3, "-": 3, "*": 4, "/": 4}

columns = st.sampled_from(["a", "econ/income", "oil and gas"])
terms = st.recursive(
    columns | st.sampled_from(["0", "0.1", "0.7", "3", "-2"]),
    lambda inner: st.tuples(st.sampled_from("+-*/"), inner, inner),
    max_leaves=3,
)
with_column = columns | st.tuples(st.sampled_from("+-*/"), columns, terms)
trees = st.recursive(
    st.tuples(st.sampled_from([">", ">=", "<", "<=", "=", "!="]), with_column, terms)
    | st.tuples(
        st.sampled_from(["=", "!="]), st.just("rock"), st.sampled_from([rock for rock in ROCKS if rock])
    ),
    lambda inner: st.tuples(st.sampled_from(["and", "or"]), inner, inner),
    max_leaves=4,
)


def written(tree, space, least=0):
    """The tree as text, with only the brackets that it needs."""
    if isinstance(tree, str):
        return tree
    sign, left, right = tree
    rank, gap = RANK.get(sign, 2), " " if sign.isalpha() else space
    text = f"{written(left, space, rank)}{gap}{sign}{gap}{written(right, space, rank + 1)}"
    return f"({text})" if rank < least else text


def slowly(tree, row):
    """True, False, a fraction, or None where it cannot be known."""
    if isinstance(tree, str):
        cell = row.get(tree, tree)
        return cell if cell in ROCKS else Fraction(cell)
    sign, left, right = tree[0], slowly(tree[1], row), slowly(tree[2], row)
    if sign in ("and", "or") and (decisive := sign == "or") in (left, right):
        return decisive
    if left is None or right is None or (sign == "/" and right == 0):
        return None
    return left if sign in ("and", "or") else DO[sign](left, right)


@settings(max_examples=80)
@given(trees, st.sampled_from(["", " "]))
def test_any_test_agrees_with_exact_fractions(tree, space):
    test, truth = Test.parse(written(tree, space), TABLE), [slowly(tree, row) for row in ROWS]
    assert test.holds(TABLE.get).tolist() == [verdict is True for verdict in truth]
    assert test.known(TABLE.get).tolist() == [verdict is not None for verdict in truth]


PIECES = [*"a()<>=!+-*/,.\"' &|1e", "rock", " and ", " or ", "coal", "1e999", "__import__('os')", "\n", "۵"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), st.sampled_from([None, "a"]))
def test_junk_is_refused_or_read_and_never_crashes(text, subject):
    try:
        verdicts = Test.parse(text, TABLE, subject=subject).verdicts(Intake(TABLE).numbers)
    except GeoacsError:
        return
    assert verdicts.shape == (len(TABLE),)


@pytest.mark.parametrize(
    ("text", "column", "sign", "target"),
    [
        ("≥ 0,1", "a", ">=", 0.1),
        (">0", "a", ">", 0.0),
        ("=1", "a", "==", 1.0),
        ("<>-2", "a", "!=", -2.0),
        ("≠ −2,5", "a", "!=", -2.5),
        (">1e-3", "a", ">", 0.001),
        (">۵٫۵", "a", ">", 5.5),
        ("a≤.5", "a", "<=", 0.5),
        ("A >3", "a", ">", 3.0),
        ('"a">1', "a", ">", 1.0),
        ("'a'>1", "a", ">", 1.0),
        ("ash (%)<40", "ash (%)", "<", 40.0),
        ("econ/income>0", "econ/income", ">", 0.0),
        ("oil and gas>0", "oil and gas", ">", 0.0),
        ("rock=A-1", "rock", "==", "A-1"),
        ("rock = sand and gravel", "rock", "==", "sand and gravel"),
        ('rock="a<b"', "rock", "==", "a<b"),
        ("rock!=shale", "rock", "!=", "shale"),
        ("rock=o'clock", "rock", "==", "o'clock"),
        ("rock=x or y", "rock", "==", "x or y"),
        ("2020>5", "2020", ">", 5.0),
        ('"x>0"=1', "x>0", "==", 1.0),
        ("rock=a) b", "rock", "==", "a) b"),
        ("rock=R&D", "rock", "==", "R&D"),
        ("Fe, %>2", "fe, %", ">", 2.0),
        ("a-b>0", "a-b", ">", 0.0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*using column")
def test_a_plain_condition_is_read_as_it_always_was(text, column, sign, target):
    table = TABLE.assign(**dict.fromkeys(["ash (%)", "2020", "x>0", "Fe, %", "a-b", "b"], 1))
    read = Test.parse(text, table, subject="a").simple
    assert (read.column.lower(), read.sign, read.word or read.threshold) == (column, sign, target)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a>1,234", 'Write "a>1234" or "a>1.234"'),
        ("1<a<3", "x>1 and x<3"),
        ("(a>1", "not closed"),
        ("a>1)", "cannot stand there"),
        ("a=>1", "not a sign"),
        ("a and a>1", "compares nothing"),
        ("1>0", "no column"),
        (">0", "names no column"),
        ("a>1 m", "not a number"),
        ("(a>1)+1>0", "calculates with"),
        ("(" * 5000 + "a>1" + ")" * 5000, "too many brackets"),
        ("a" + "+1" * 5000 + ">0", "too long"),
        ("overburden/thicknes<=10", 'no column "thicknes"'),
        ("overburden:a<=10", "To calculate"),
        ("overburden x a<=10", "To calculate"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_test_is_refused_with_its_cause(text, cause):
    with pytest.raises(GeoacsError, match=cause):
        Test.parse(text, TABLE.assign(overburden=1))


def test_quotation_marks_settle_a_name_that_is_also_a_sum():
    table = pd.DataFrame({"a": [5, 1], "b": [1, 5], "a-b": [0, 9]})
    assert Test.parse("a-b>1", table).holds(table.get).tolist() == [False, True]
    assert Test.parse('"a"-"b">1', table).holds(table.get).tolist() == [True, False]


def test_single_precision_passes_as_it_prints():
    table = pd.DataFrame({"t": np.float32([0.7, 0.6999])})
    for text in ("t>=0.7", "t*10>=7", "0.7<=t"):
        assert Test.parse(text, table).holds(table.get).tolist() == [True, False]


def test_values_need_no_table():
    test = Test.parse(">0 & <5 || Pigs/2=apes", None, subject="apes", values=["apes", "pigs"])
    found = {"apes": np.array([1.0, 7, 7]), "pigs": np.array([0.0, 14, 0])}
    assert (test.columns, test.holds(found.get).tolist()) == (["apes", "pigs"], [True, True, False])


def rows(cells, *tests):
    return np.flatnonzero(selected(Intake(pd.DataFrame({"x": cells})), tests)).tolist()


def test_names_are_compared_as_typed():
    assert rows(["1.1", "1.10", "01", "1"], "x=1.10") == [1]
    assert rows(["1.1", "1.10", "01", "1"], "x=01", "x=1.1") == [0, 2]
    assert rows(["1.1", "1.10", None], "x!=1.1") == [1]
    assert rows([1.0, 2.0], "x=1") == rows(["01", "B"], "x=1") == rows(["۱", "B"], "x=1") == [0]
    assert rows(["<5", "5 or more", "1,234"], "x= <5", "x=5 or more", "x=1,234") == [0, 1, 2]
    with pytest.raises(GeoacsError, match=r'has the values "1\.1" and "A"'):
        rows(["1.1", "A"], "x=1.10")


def test_a_file_of_numbers_keeps_its_names(tmp_path):
    (tmp_path / "a.csv").write_text("seam,status,level\n1.1,1,1.1\n1.10,1.0,1.2\n1.20,2,1.2\n")
    logs = Intake(read_table(tmp_path / "a.csv"))
    assert selected(logs, "seam=1.10").tolist() == [False, True, False]
    assert selected(logs, "seam=1.1 or status>1").tolist() == [True, False, True]
    assert selected(logs, "seam=1.10 or status>1").tolist() == [False, True, True]
    assert selected(logs, "status=1").tolist() == [True, True, False]
    for tests in ("seam=1.2", ["status=1", "status=3"], ["level=1.1", "level=7"]):
        with pytest.raises(GeoacsError, match="selects no row"):
            selected(logs, tests)
    with pytest.warns(UserWarning, match=r"1\.10 is taken as 1\.1"):
        assert selected(logs, "level=1.10").tolist() == [True, False, False]


def test_a_code_is_found_by_its_label_or_its_number(tmp_path):
    labels = {"tenure": {1: "Owns", 2: "Rents or shares"}}
    pd.DataFrame({"tenure": [1, 2, 3]}).to_stata(tmp_path / "a.dta", value_labels=labels, write_index=False)
    homes = Intake(read_table(tmp_path / "a.dta"))
    for text in ("tenure=rents or shares", "tenure=2", "tenure!=owns and tenure<3"):
        assert selected(homes, text).tolist() == [False, True, False]


def test_a_lenient_table_may_lack_a_word():
    with pytest.warns(UserWarning, match="selects no row") as heard:
        assert not selected(Intake(pd.DataFrame({"species": ["pig"]}), lenient=True), "species=ape").any()
    assert len(heard) == 1


def test_a_word_that_no_row_has_is_named():
    with pytest.raises(GeoacsError, match=r'names "cole".*"coal" and "clay".*Did you mean "coal"'):
        rows(["coal", "clay"], "x=clay or x=cole")
    with pytest.warns(UserWarning, match='"cole", which no row has'):
        assert rows(["coal", "clay"], "x!=cole") == [0, 1]
    with pytest.raises(GeoacsError, match="runs from 1 to 2"):
        rows([1, 2], "x>2")


@pytest.mark.parametrize(("word", "near"), [("lignite", "lignite."), ("kömür", "Komur"), ("A-1", "A 1")])
def test_a_near_miss_is_named_unless_it_is_asked_for(word, near):
    with pytest.warns(UserWarning, match=f'"{near}" in 2 rows'):
        assert rows([word, near, near, "clay"], f"x={word}") == [0]
    with warnings.catch_warnings(action="error"):
        assert rows([word, near, near, "clay"], f"x={word}", f"x={near}") == [0, 1, 2]
        assert rows(["A1.1", "A11", "A+", "A-"], "x=A11", "x=A+") == [1, 2]


def test_only_rows_that_are_left_need_numbers_and_codes_are_blanks():
    table = pd.DataFrame(
        {"rock": ["coal", "clay", "coal", "?", "coal"], "ash": ["5", "none", "-99", "5", "50"]}
    )
    verdicts = judged(Intake.of(table, ["-99", "?"]), "ash<40 and rock=coal")
    assert verdicts.tolist() == [1, 0, UNKNOWN, UNKNOWN, 0]
    with pytest.raises(GeoacsError, match="code for missing"):
        selected(Intake(pd.DataFrame({"ash": [5, 6, -9999]})), "ash<40")
