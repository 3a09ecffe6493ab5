"""Columns by name, numbers from columns, and units by id."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from geoacs import GeoacsError
from geoacs.io import read_table
from geoacs.tables.columns import find_column, numbers, with_columns
from geoacs.tables.ids import guess_id, locate, unit_ids
from geoacs.tables.joins import join_values


@pytest.mark.parametrize(
    ("asked", "found"),
    [
        ("kalınlık", "KALINLIK"),
        ("il", "İL"),
        ("ash", " Ash "),
        ("calorific_value", "CALORIFIC_"),
        ("석탄두께", "석탄두"),
    ],
)
def test_another_spelling_of_a_column_is_a_reported_guess(heard, asked, found):
    table = pd.DataFrame(columns=["KALINLIK", "İL", " Ash ", "CALORIFIC_", "석탄두"])
    assert find_column(table, found) == found
    assert heard == []
    assert find_column(table, asked) == found
    assert len(heard) == 1


def test_a_missing_or_unclear_column_is_refused():
    table = pd.DataFrame(columns=["Ash", "ASH", "thickness", 3])
    with pytest.raises(GeoacsError, match=r'"thicknes" \(value=\)\. Did you mean "thickness"'):
        find_column(table, "thicknes", option="--value")
    with pytest.raises(GeoacsError, match='"Ash" and "ASH"'):
        find_column(table, "ash")


@pytest.mark.parametrize(
    "column",
    [
        [1, None, 0],
        pd.array([1, None, 0]),
        ["+1.", " ", "0e3"],
        [1, None, "0"],
        [True, None, False],
        pd.Categorical([1, None, 0]),
    ],
)
def test_numbers_of_any_type(column):
    table = pd.DataFrame({"a": column})
    values = numbers(table, "a")
    np.testing.assert_array_equal(values, [1, np.nan, 0])
    values[0] = 9
    assert numbers(table, "a")[0] == 1
    with pytest.raises(GeoacsError, match="1 empty value: at index 1"):
        numbers(table, "a", required=True)


@pytest.mark.parametrize("value", [np.inf, "inf", "1e999", "1_000", "7,2", pd.Timestamp("2024-02-01")])
def test_what_is_not_a_finite_number_is_refused(value):
    with pytest.raises(GeoacsError, match="1 value that is not a number"):
        numbers(pd.DataFrame({"a": [value]}), "a")


def test_our_columns_never_replace_the_users(squares, heard):
    frame = squares.assign(Role="mine", role_input=1).set_axis([5, 5, 3])
    result = with_columns(frame, {"role": np.array(["a", "b", "c"])})
    assert isinstance(result, gpd.GeoDataFrame)
    assert result[["Role_input_2", "role_input", "role"]].iloc[2].tolist() == ["mine", 1, "c"]
    assert list(frame.columns) == ["id", "ash", "geometry", "Role", "role_input"]
    assert len(heard) == 1


@pytest.mark.parametrize(
    ("ids", "message"), [(["a", "b", "a"], "repeated"), (["a", " ", "b"], "empty"), ([1, None, 2], "empty")]
)
def test_ids_must_be_unique_and_complete(ids, message):
    table = pd.DataFrame({"id": ids})
    assert guess_id(table) is None
    assert list(unit_ids(table, None)) == [0, 1, 2]
    with pytest.raises(GeoacsError, match=message):
        unit_ids(table, "id")


@pytest.mark.parametrize(
    ("ids", "wanted", "positions"),
    [
        ([9, 8, 7, 0], ["7", 8.0, " 009 ", "0.0"], [2, 1, 0, 3]),
        ([9.0, 7.0], [7, "9"], [1, 0]),
        (["7", "007"], ["007", 7], [1, 0]),
        (["007", "010"], [10], [1]),
        (["I17", "I18", "I19", "I20"], ["İ17", "i18", "I-19", "ı 20"], [0, 1, 2, 3]),
        (["a", "A", "1-11", "11-1"], ["A", "11-1"], [1, 3]),
        ([2**60, 2**60 + 1, 3, 12], [2**60 + 1, 3.0, "۱۲"], [1, 2, 3]),
        (["a"], [], []),
    ],
)
def test_ids_are_located_in_any_clear_spelling(ids, wanted, positions):
    assert list(locate(pd.Index(ids), wanted, source="map.shp")) == positions


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ([7], 'could mean "07" and "007"'),
        (["K377"], 'Did you mean "K37"'),
        (["K37", "k37"], "more than once"),
        ([None], "not found"),
    ],
)
def test_unclear_unknown_and_repeated_ids_are_refused(wanted, message):
    with pytest.raises(GeoacsError, match=rf"map\.shp.*{message}"):
        locate(pd.Index(["07", "007", "K37"]), wanted, source="map.shp")


def test_a_join_keeps_the_frame_and_leaves_absent_units_empty(squares, heard):
    frame = squares.set_axis([30, 20, 10])
    frame.attrs["source"] = "map.shp"
    table = pd.DataFrame({"id": [10, 7], "count": [0, 4], "ASH": [99, None]})
    joined = join_values(frame, table, id=None)
    assert joined["count"].tolist() == [4, 0, pd.NA]
    assert joined["ash"].to_dict() == {30: 7.5, 20: 99, 10: 30.25}
    assert (joined.crs, joined.attrs["source"]) == (frame.crs, "map.shp")
    assert heard == ['the table replaces 1 value of column "ash" in map.shp.']
    assert list(frame["ash"]) == [7.5, 12, 30.25]
    assert "count" not in frame


def test_an_error_in_a_joined_column_names_the_tables_file(squares, saved):
    joined = join_values(squares, read_table(saved("id,ash\n7,7.50\nA3,?\n", "lab.csv")), id="id")
    with pytest.raises(GeoacsError, match=r'lab\.csv.*"\?" at id A3'):
        numbers(joined, "ash")
    with pytest.raises(GeoacsError, match=r'lab\.csv.*"B9"'):
        join_values(squares, read_table(saved("id,ash\nB9,1\n", "lab.csv")), id="id")
