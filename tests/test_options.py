"""The declared options, against the functions' signatures and in messages."""

import inspect
import pickle
from functools import reduce

import pytest

import geoacs
from geoacs import GeoacsError
from geoacs.core.spelling import as_flag, as_labels, spelled, spelling
from geoacs.options import COMMANDS

ONLY_IN_PYTHON = {"executor", "diagnostics", "units", "seed"}


@pytest.mark.parametrize("command", [each for each in COMMANDS if each.function], ids=lambda each: each.name)
def test_a_function_takes_the_declared_options_with_their_defaults(command):
    function = reduce(getattr, command.function.split(".")[1:], geoacs)
    _, *parameters = inspect.signature(function).parameters.values()
    declared = {option.name: option for option in command.options if option.keyword and not option.argument}
    assert {each.name for each in parameters} - (ONLY_IN_PYTHON - {*declared}) == {*declared}
    for parameter in (each for each in parameters if each.name in declared):
        option = declared[parameter.name]
        assert parameter.kind is parameter.KEYWORD_ONLY
        assert option.default == (None if parameter.default is parameter.empty else parameter.default)
        assert not option.required or parameter.default is parameter.empty


def test_an_error_names_its_option_as_the_caller_writes_it(cli, monkeypatch):
    frame = geoacs.simulate.clustered_grid(5, seed=1).set_crs(32636)
    with pytest.raises(GeoacsError, match=r" n= is 26") as raised:
        geoacs.acs.estimate(frame, value="count", condition=">0", n=26)
    assert raised.value.options == ("n",)
    frame.to_file("grid.gpkg")
    job = "acs estimate grid.gpkg --value count --condition >0 --n 26".split()
    assert " --n is 26" in cli.refusal(*job)
    monkeypatch.setenv("GEOACS_LABELS", '{"--n": "Units to draw"}')
    assert " “Units to draw” is 26" in cli.refusal(*job)


@pytest.mark.parametrize(
    ("message", "python"),
    [
        ("Set the CRS (--crs EPSG:4326).", 'Set the CRS (crs="EPSG:4326").'),
        ("Try --trend x,y.", 'Try trend=["x", "y"].'),
        (
            "Give --missing=-9999 to leave them out, or --missing=none.",
            'Give missing=-9999 to leave them out, or missing="none".',
        ),
        ('Give --decimal "," or --overwrite.', 'Give decimal="," or overwrite=True.'),
        ("Use --hex, or a larger --cell there.", "Use hexagons=True, or a larger cell= there."),
        ('--n.csv: column "a --n" of a--n: run `geoacs acs next --values`.', None),
    ],
)
def test_only_options_are_respelled(message, python):
    assert spelled(message) == (python or message)
    assert spelled(message, as_flag) == message


def test_an_error_from_a_worker_is_spelled_for_the_caller():
    sent = pickle.dumps(GeoacsError("Choose a smaller --n."))
    with spelling(as_labels({"--n": "Size"})):
        assert str(pickle.loads(sent)) == "Choose a smaller “Size”."


def test_an_option_that_a_stored_file_lacks_has_its_default():
    draw = next(command for command in COMMANDS if command.name == "acs draw")
    options = draw.restore({"n": 5, "fingerprint": "ab"})
    assert (options["n"], options["neighbours"], options["fingerprint"]) == (5, "rook", "ab")
    assert "fingerprint" not in {**options}
