"""What users' programs rely on. `public.txt` lists it; a line may be added, but never removed or changed."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import click
import pyogrio
import pytest

import geoacs
from geoacs.cli import main

PROMISED = set((Path(__file__).parent / "files" / "public.txt").read_text(encoding="utf-8").splitlines())
RUNS = {
    "frame areas": "frame frame.gpkg --size count --min-size 20 --max-size 90",
    "grid": "grid frame.gpkg --cell 2",
    "acs estimate": "acs estimate frame.gpkg --value count --condition >0 --n 40",
    "acs plan": "acs plan frame.gpkg --value count --condition >0 --n 10 --replicates 5",
    "acs draw": "acs draw frame.gpkg --value found --condition >0 --n 10",
    "plan with a prior": "acs plan frame.gpkg --value count --condition >0 --n 10 --replicates 5 --prior aux",
    "draw with a prior": "acs draw frame.gpkg --value found --condition >0 --n 10 --prior panels.gpkg",
    "density": "acs estimate frame.gpkg --value count --condition >0 --n 40 --per ha",
    "krige": "krige frame.gpkg --value aux --trend count --onto frame.gpkg",
    "strata build": "strata build frame.gpkg --samples frame.gpkg --value aux --strata 2 --n 12 --by half",
    "strata estimate": "strata estimate strata_build.gpkg --value aux",
    "strata small-areas": "strata small-areas strata_build.gpkg --value aux --by half",
    "reserves": "reserves frame.gpkg --value aux --block 2 --replicates 50",
    "targets": "strata build frame.gpkg --pred aux,count --cluster row --take 3 --cluster-cost 5 --strata 2 --n 12",
    "survey tables": "strata estimate strata_build.gpkg --value aux --statistic median --replicates 2",
    "two stages": "strata build frame.gpkg --pred aux --cluster row --take 3 --spare 0.3 --strata 2 --n 12",
    "rotation": "strata build frame.gpkg --pred aux --cluster row --take 4 --rotation 2 --strata 2 --n 16",
    "strata next": "strata next rotation.gpkg --frame frame.gpkg",
    "first round": "strata estimate rotation.gpkg --value aux",
    "change": "strata estimate strata_next.gpkg --value aux --since first_round.gpkg",
    "statement": "reserves frame.gpkg --value aux --methods kriged --classes 0.4 --cutoff >1 --panels panels.gpkg",
    "blocks": "blocks frame.gpkg --value aux --block-size 4 --nodes 2 --realisations 4 --range 5 --classes 0.4 "
    "--cutoff >1 --panels panels.gpkg --top-cut aux=9",
    "drill": "drill frame.gpkg --value aux --holes 2 --panels panels.gpkg",
    "drill grids": "drill frame.gpkg --value aux --spacing 2",
}
INPUT_COLUMNS = {"count", "aux", "half", "synthetic", "found"}


def python_names():
    for package in ("geoacs", "geoacs.acs", "geoacs.strata", "geoacs.reserves", "geoacs.simulate"):
        module = import_module(package)
        for name in module.__all__:
            yield from described(f"python {package}.{name}", getattr(module, name))


def described(name, thing):
    yield name
    if inspect.isfunction(thing):
        for place, (argument, parameter) in enumerate(inspect.signature(thing).parameters.items()):
            where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"position {place}"
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            yield f"{name}({argument}{default}), {where}"
    elif dataclasses.is_dataclass(thing):
        for member in {*dir(thing), *(field.name for field in dataclasses.fields(thing))}:
            if not member.startswith("_") and member != "workings":  # which is for geoacs's own reports
                yield from described(f"{name}.{member}", getattr(thing, member, None))


def flags(name, command):
    yield name
    for parameter in command.params:
        for flag in parameter.opts:
            yield f"{name} {flag}"
            kind = getattr(parameter.type, "item", parameter.type)
            yield from (f"{name} {flag} {choice}" for choice in getattr(kind, "choices", ()))
    for word, subcommand in command.commands.items() if isinstance(command, click.Group) else ():
        yield from flags(f"{name} {word}", subcommand)


def keys(name, value):
    if isinstance(value, list):
        yield from (key for item in value for key in keys(f"{name}[]", item))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            if key == "columns" and name.endswith("reading[]"):  # keyed by the user's own names
                yield from keys(f"{name}.{key}", [*item.values()])
            elif key != "left_out" or not name.endswith("reading[]"):
                yield from keys(f"{name}.{key}", item)


def outputs(cli):
    frame = geoacs.simulate.clustered_grid(10, clusters=4, seed=1)
    frame = frame.assign(half=frame["id"] % 2, row=frame["id"] // 10).set_crs(32636)
    frame.to_file("frame.gpkg")
    frame[:2][["geometry"]].to_file("panels.gpkg")
    for name, words in RUNS.items():
        path, inputs = (
            f"{name.replace(' ', '_')}.gpkg",
            INPUT_COLUMNS | ({"row"} if name != "grid" else set()),
        )
        seed = () if name in ("grid", "frame areas", "strata estimate") else ("--seed", 1)
        yield from keys(f"output {name} json", cli.json(*words.split(), *seed, "-o", path))
        for layer, _ in pyogrio.list_layers(path):
            columns = () if layer == "layer_styles" else pyogrio.read_info(path, layer=layer)["fields"]
            yield f"output {name} layer {layer}"
            yield from (f"output {name} layer {layer}.{column}" for column in set(columns) - inputs)
    yield from keys("output export json", cli.json("export", "acs_draw.gpkg", "-o", "list.csv"))
    geoacs.update_survey("draw_with_a_prior.gpkg", values=dict.fromkeys(frame["id"], 0))
    change = cli.json(*"acs estimate draw_with_a_prior.gpkg --since draw_with_a_prior.gpkg --per ha".split())
    yield from keys("output change json changes", change["changes"])
    first = geoacs.read_survey("acs_draw.gpkg").to_visit[0]
    geoacs.update_survey("acs_draw.gpkg", values={first: 0})
    Path("corrected.csv").write_text(f"id,found\n{first},1\n", encoding="utf-8")
    yield from keys(
        "output acs next json", cli.json("acs", "next", "acs_draw.gpkg", "--values", "corrected.csv")
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["python", "command", "output"])
def test_nothing_public_is_removed_and_nothing_is_added_unlisted(cli, kind):
    found = set({"python": python_names(), "command": flags("command", main), "output": outputs(cli)}[kind])
    promised = {line for line in PROMISED if line.split()[0] == kind}
    # An argument that was required may gain a default.
    found |= {re.sub(r" = None\), keyword$", "), keyword", line) for line in found} & promised
    assert not promised - found, "Removed or changed, which breaks users' programs:\n" + "\n".join(
        promised - found
    )
    assert not found - promised, "New. If these are meant for good, list them:\n" + "\n".join(
        sorted(found - promised)
    )
