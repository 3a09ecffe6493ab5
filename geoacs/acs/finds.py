"""From a file of points to each unit's values: which rows are finds, of what, and of how many."""

import re
from collections.abc import Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.population import Population
from geoacs.acs.records import Sieve
from geoacs.acs.specification import Where
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, Problems, counted, listed, together, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import coordinates
from geoacs.spatial.points import (
    OUTSIDE,
    holding_units,
    inner_points,
    metres_per_unit,
    report_outside,
    warn_of_repeats,
)
from geoacs.spatial.repair import are_points, named_rows
from geoacs.tables.codes import Missing
from geoacs.tables.columns import SHAPEFILE_NAME_LENGTH, as_text, as_typed, cited, folded, is_in_group, quoted
from geoacs.tables.ids import guess_id
from geoacs.tables.words import Words, columns_named, plain_word

_SPECIES = (
    *("species", "speciesname", "speciescode", "taxon", "scientificname", "vernacularname", "commonname"),
    *("animal", "tür", "tur", "گونه", "종"),
)
_KINDS = ("kind", "type", "what", "category", "genus", "sp", "spp", "verbatimscientificname")
_COUNTS = (
    *("count", "individualcount", "individuals", "abundance", "quantity", "howmany", "groupsize"),
    *("adet", "sayi", "تعداد", "개체수"),
)
_MAYBE_COUNTS = ("number", "n", "num", "qty", "amount", "total", "organismquantity")  # or serial numbers
_NO_SPECIES = {
    *(*_COUNTS, *_MAYBE_COUNTS, "found", "find", "nest", "record", "point", "value", "y", "sighting"),
    *("occurrence", "observation", "animal", "plant", "tree", "egg"),
}
_DESCRIPTIONS = ("desc", "description", "descriptio", "cmt", "comment", "notes")
_NAMES = ("name", "title", "ident", "waypoint")
_MARK = r"(?i)status: (?:to_visit|next_draw)|initial: \d+; status: visited|role: \w+;.* initial: \d"
_ROUNDING = 1.5  # metres: a GPS may keep only five decimals of a degree
_MOST_PLACED = 20_000  # more points than a GPS holds are no waypoints of ours
_OURS = "waypoints that geoacs exported"
_ERRORS = ("coordinateuncertaintyinmeters", "accuracy", "gpsaccuracy")


def sifted_points(points: gpd.GeoDataFrame, where: Where, missing: Missing, partial: bool = False) -> Sieve:
    """A file of points, less the rows that ``where`` does not select."""
    if not isinstance(points, gpd.GeoDataFrame) or (len(points) and points.active_geometry_name is None):
        raise GeoacsError(f"--points is a {type(points).__name__} with no geometry. Give a GeoDataFrame.")
    points = set_origin(points.copy(deep=False), source=source_of(points, "the points"))
    return Sieve(Intake.of(points, missing), where if len(points) else None, partial=partial)


def sum_finds(
    sieve: Sieve, population: Population, names: Sequence[str], count: str | None
) -> tuple[FloatArray, IntArray]:
    """Each name's sum in each unit, and each point's unit. ``count`` is the column that says how many, or "none"."""
    points, size = sieve.table, len(population.frame)
    if not len(points):
        return np.zeros((size, len(names))), np.empty(0, dtype=np.intp)
    sieve.leave_rejected()
    sieve.leave_absent(names)
    marks = _marked(points)
    xy, holder, shaped = _places(sieve, population, marks)

    own = {name: sieve.intake.column(name, "--value") for name in names if _has_column(points, name)}
    species = _species_column(sieve, names, own)
    tallies = [] if len(own) == len(names) else _count_columns(sieve, names, count)
    stated = [*own.values(), *(column for column in tallies if column not in population.frame)]
    blank = ~points[stated].notna().any(axis=1).to_numpy()
    if species and species[0] not in population.frame:
        blank &= species[1].among({""})
    # A visited unit is exported with its value, which its own points would only repeat.
    found = np.bincount(holder[sieve.kept & ~marks & (holder != OUTSIDE)], minlength=size + 1) > 0
    ours = _own_waypoints(
        points, population, xy, holder, marks, sieve.kept & (blank | (marks & found[holder]))
    )
    if sieve.leave(ours, _OURS).any():
        own = {name: column for name, column in own.items() if points[column][sieve.kept].notna().any()}
        tallies = [] if len(own) == len(names) else _count_columns(sieve, names, count)

    amounts = []
    with Problems() as problems:
        if shaped.any():
            problems.add(
                f"{sieve.source}: the geometry is not a single point in {named_rows(shaped)}. Give one point for "
                "each find."
            )
        with problems.caught():
            amounts = _amounts(sieve, names, own, species, tallies, count) if sieve.kept.any() else []
        if (outside := sieve.leave(holder == OUTSIDE, "outside every unit")).any():
            box = shapely.total_bounds(population.neighbourhood.polygons)
            with problems.caught():
                report_outside(sieve.source, population.source, xy, outside, box)
    warn_of_repeats(points, xy, sieve.kept)
    _warn_of_rough_places(sieve, population, holder)
    sums = np.zeros((size, len(names)))
    for place, amount in enumerate(amounts):
        sums[:, place] = np.bincount(holder[sieve.kept], amount[sieve.kept], size)
    return sums, holder


def compound_names(points: gpd.GeoDataFrame) -> list[str]:
    """The columns and species of the points that a condition could take for arithmetic, such as sand-grouse."""
    if not isinstance(points, pd.DataFrame):
        return []
    species = (points[column].dropna().unique() for column in columns_named(points, (*_SPECIES, *_KINDS)))
    names = (str(name) for each in (points.columns, *species) for name in each)
    return [name for name in names if re.search(r"(?i)[-+*/()&|]| and | or ", name)]


def _has_column(points: pd.DataFrame, name: str) -> bool:
    may_be_cut = all(len(str(column)) <= SHAPEFILE_NAME_LENGTH for column in points) and re.fullmatch(
        r"[\w ]+", name
    )
    forms = {folded(name), folded(name[:SHAPEFILE_NAME_LENGTH] if may_be_cut else name)}
    return any(folded(column) in forms or is_in_group(column, name) for column in points)


def _places(sieve: Sieve, population: Population, marks: BoolArray) -> tuple[FloatArray, IntArray, BoolArray]:
    """Each row's coordinates, or NaN; the unit that holds it; and whether it is a line or a polygon."""
    points = sieve.table
    shapes = points.geometry.to_numpy()
    placeless, placed = shapely.is_missing(shapes) | shapely.is_empty(shapes), are_points(shapes)
    placed &= ~placeless
    sieve.leave(marks & ~placed, _OURS)
    shaped = sieve.leave(~placed & ~placeless, "not a point")
    if (lost := sieve.leave(placeless, "with no place")).any():
        warn(
            f"{sieve.source}: there is no place in {named_rows(lost)}. They are not counted. If they are finds, "
            "enter their coordinates."
        )
    xy, holder = np.full((len(points), 2), np.nan), np.full(len(points), OUTSIDE)
    if placed.any():
        xy[placed] = coordinates(points if placed.all() else points[placed], population.frame.crs)
        holder[placed] = holding_units(population.neighbourhood.polygons, xy[placed])
    return xy, holder, shaped


def _spellings(name: str) -> set[str]:
    word = plain_word(name)
    return {word, word.removesuffix("s") or word}


def _species_column(sieve: Sieve, names: Sequence[str], own: Mapping[str, str]) -> tuple[str, Words] | None:
    """The column that says what each point is of, if the job needs one, and its words.

    For one name it must hold that name somewhere: "nests" of gorillas are not of another kind than "nests".
    """
    points, wanted = sieve.table, {word for name in names for word in _spellings(name)}
    sure = sieve.columns(_SPECIES, names)
    if len(names) > 1 and own:
        return None
    texts = [name for name in points if points[name].dtype.kind == "O" and name != points.geometry.name]
    if len(names) > 1:
        ranks = [columns_named(points, _SPECIES), columns_named(points, _KINDS), texts]
    elif sieve.tested.isdisjoint(columns_named(points, (*_SPECIES, *_KINDS))):
        ranks = [sure, sieve.columns(_KINDS, names)]
    else:
        return None
    for columns in ranks:
        read = [(column, Words.of(points, column)) for column in columns]
        hits = [int(words.among(wanted).sum()) for _, words in read]
        if any(hits):
            return read[int(np.argmax(hits))]
    if len(names) > 1:
        return (sure[0], Words.of(points, sure[0])) if sure else None
    if sure:
        held = Words.of(points, sure[0]).held(sieve.kept)
        if len(held) > 1 or (held and wanted.isdisjoint({*_NO_SPECIES, *held[0].split()})):
            warn(
                f'{sieve.source}: every point counts for "{names[0]}", although "{sure[0]}" says {quoted(held)}. '
                f'To count only some, give a test such as --where "{sure[0]}={held[0]}".'
            )
        return None
    for column in () if own else (column for column in texts if column not in sieve.tested):
        if (named := Words.of(points, column).among(wanted)).any() and (sieve.kept & ~named).any():
            warn(
                f'{sieve.source}: every point is counted, also where "{column}" is not "{names[0]}". To count only '
                f'those, give --where "{column}={names[0]}".'
            )
    return None


def _count_columns(sieve: Sieve, names: Sequence[str], count: str | None) -> list[str]:
    """The columns that may say how many were found, the likeliest first."""
    if count is not None:
        return [] if folded(count) == "none" else [sieve.intake.column(count, "--count")]
    named = [*columns_named(sieve.table, _COUNTS), *columns_named(sieve.table, _MAYBE_COUNTS)]
    return [name for name in named if name not in names and sieve.table[name][sieve.kept].notna().any()]


def _amounts(
    sieve: Sieve,
    names: Sequence[str],
    own: Mapping[str, str],
    species: tuple[str, Words] | None,
    tallies: list[str],
    count: str | None,
) -> list[FloatArray]:
    """What each point adds to each name: its number in the ``own`` column of that name; or else its count."""
    absent = [name for name in names if name not in own]
    if absent and len(names) > 1 and (own or species is None):
        raise GeoacsError(
            f"{sieve.source} does not say how much of {quoted(absent)} is at each point. Give it a column of numbers "
            f"for each of {quoted(names)}, or one column with these names in it."
        )
    labels = [np.ones(len(sieve.kept), dtype=bool)] * len(names)
    if species:
        column, words = species
        sieve.roles[column], exact = "the species", {*map(plain_word, names)}
        labels = [words.among(_spellings(name) - (exact - {plain_word(name)})) for name in names]
        if (other := sieve.leave(~np.any(labels, axis=0), "of another species")).any():
            warn(
                f"{sieve.intake.has(column, other, 'point')} of another kind than {quoted(names)}: "
                f"{cited(sieve.table, column, other)}. They are not counted. Correct any that are misspelt, or "
                "choose the points with --where."
            )
    if not absent:
        if count is not None and [*map(folded, own.values())] != [folded(count)]:
            raise GeoacsError(
                f"{sieve.source} has the column {quoted(own.values())} to sum. Leave out --count."
            )
        return _own_numbers(sieve, list(own.values()))
    each = _counts(sieve, tallies, chosen=count is not None, labelled=species is not None)
    return [each * label for label in labels]


def _numbers(sieve: Sieve, column: str) -> FloatArray:
    """A column's numbers in the rows that are kept. The others may hold anything."""
    table, values = pd.DataFrame(sieve.table[[column]]), np.full(len(sieve.kept), np.nan)
    set_origin(table, like=sieve.table)
    intake = Intake(table if sieve.kept.all() else table[sieve.kept], sieve.intake.codes)
    values[sieve.kept] = intake.numbers(column)
    return values


def _own_numbers(sieve: Sieve, columns: list[str]) -> list[FloatArray]:
    sieve.roles |= dict.fromkeys(columns, "--value")
    amounts = np.array(together(lambda column: _numbers(sieve, column), columns))
    # Beside another species' number, an empty cell says that this one was not there.
    blank = np.isnan(amounts).all(axis=0)
    with Problems() as problems:
        for column in columns:
            if (unknown := sieve.kept & (blank | sieve.intake.declared(column))).any():
                problems.add(
                    f"{sieve.intake.has(column, unknown, 'point')} with no number: "
                    f"{cited(sieve.table, column, unknown)}. Give each point its number, or delete it."
                )
    return list(np.nan_to_num(amounts))


def _counts(sieve: Sieve, tallies: list[str], *, chosen: bool, labelled: bool) -> FloatArray:
    """How many each point stands for. Beside a column of species, a column of counts is no guess."""
    ones = np.ones(len(sieve.kept))
    if not tallies:
        return ones
    column, table = tallies[0], sieve.table
    is_count = column in columns_named(table, _COUNTS)
    if not chosen and not is_count:
        steps = pd.to_numeric(table[column], errors="coerce").astype(float)
        is_serial = len(steps) > 2 and (steps.diff()[1:] == 1).all()
        if not labelled or is_serial or steps.count() < table[column].count():
            warn(f'{sieve.source}: each point counts as 1. To sum "{column}", give --count "{column}".')
            return ones
    try:
        numbers = _numbers(sieve, column)
    except GeoacsError as error:
        raise GeoacsError(f"{error} To count each point as 1, give --count none.") from None
    if (negative := numbers < 0).any():
        raise GeoacsError(
            f"{sieve.intake.has(column, negative, 'negative count')}: {cited(table, column, negative)}. Correct "
            "them, or name the code with --missing."
        )
    sieve.roles[column] = "the count"
    labelled = labelled or bool(sieve.tested & {*columns_named(table, _SPECIES)})
    is_plain = is_count and len(tallies) == 1 and labelled
    if not chosen and not is_plain and (numbers[sieve.kept] != 1).any():
        warn(
            f'{sieve.source}: each point counts as its "{column}". To count each as 1, give --count none; to name '
            f'the column, --count "{column}".'
        )
    if (empty := sieve.kept & np.isnan(numbers)).any():
        warn(
            f"{sieve.intake.has(column, empty, 'point')} with no number: {cited(table, column, empty)}. Each "
            "counts as 1. If there were more, enter the number."
        )
    return np.where(np.isnan(numbers), ones, numbers)


def _warn_of_rough_places(sieve: Sieve, population: Population, holder: IntArray) -> None:
    """GBIF blurs the places of rare species, and a phone may save a place before it has a fix."""
    metres = metres_per_unit(population.frame.crs)
    of_kobo = [name for name in sieve.table if str(name).endswith("_precision") and name not in sieve.tested]
    for column in (*sieve.columns(_ERRORS), *of_kobo) if metres else ():
        error = pd.to_numeric(sieve.table[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        width = np.sqrt(shapely.area(population.neighbourhood.polygons))[holder] * metres
        if (rough := sieve.kept & (error > width)).any():
            warn(
                f"{sieve.intake.has(column, rough, 'place')} less sure than the width of a unit: "
                f"{cited(sieve.table, column, rough)}. They may be counted in the wrong unit. To leave them out, "
                f'give --where "{column}<={np.median(width[rough]):.0f}".'
            )


def _marked(points: gpd.GeoDataFrame) -> BoolArray:
    """The rows that still have the marks of an export: in their description, or in columns of their own."""
    found = np.zeros(len(points), dtype=bool)
    for column in columns_named(points, _DESCRIPTIONS):
        found |= as_text(points[column]).str.contains(_MARK).to_numpy(dtype=bool, na_value=False)
    drawn = points[columns_named(points, ["initial"])].notna().any(axis=1).to_numpy()
    for column in columns_named(points, ["status", "role"]):
        words = as_text(points[column])
        found |= words.isin(["to_visit", "next_draw"]).to_numpy()
        found |= words.isin(["visited", "network", "edge", "initial", "known"]).to_numpy() & drawn
    return found


def _own_waypoints(
    points: gpd.GeoDataFrame,
    population: Population,
    xy: FloatArray,
    holder: IntArray,
    marks: BoolArray,
    blank: BoolArray,
) -> BoolArray:
    """Which of the ``blank`` rows, which record no number and no species, are our waypoints.

    A GPS may drop the ``marks``. A waypoint is then known by its unit's id as its name, at the very place that
    `export` gives. A find at that place has another name.
    """
    source, frame = source_of(points), population.frame
    id = population.id or guess_id(frame)
    inside, ours = holder != OUTSIDE, marks & blank
    unclaimed = blank & inside & ~np.isin(holder, holder[marks])

    def named(columns: list[str], among: BoolArray) -> BoolArray:
        same = np.zeros(len(points), dtype=bool)
        if columns and among.any():
            ids = as_typed(frame, id) if id and id in frame else pd.Series(population.ids.astype(str))
            wanted = ids.str.upper().array.take(holder[among])
            for column in columns:
                same[among] |= np.asarray(as_typed(points, column)[among].str.upper().array == wanted)
        return same

    def centred(among: BoolArray) -> BoolArray:
        near = np.zeros(len(points), dtype=bool)
        if 0 < among.sum() <= _MOST_PLACED:
            units, metres = holder[among], metres_per_unit(frame.crs)
            width = np.sqrt(shapely.area(population.neighbourhood.polygons[units]))
            places = inner_points(frame.geometry.to_numpy()[units])
            slack = np.minimum(_ROUNDING / metres, width / 4) if metres else width / 100
            near[among] = shapely.distance(places, shapely.points(xy[among])) <= slack
        return near

    def units(rows: BoolArray) -> str:
        return listed(population.ids[np.unique(holder[rows])])

    if (ours & inside).sum() <= _MOST_PLACED and (moved := ours & inside & ~centred(ours & inside)).any():
        warn(
            f"{source}: {counted(int(moved.sum()), 'point has', 'points have')} the marks of a waypoint from `geoacs "
            f"export`, but another place, in {units(moved)}. They are not counted. If they are finds, clear their "
            "description or status."
        )
    if (guessed := centred(named(columns_named(points, _NAMES), unclaimed))).any():
        warn(
            f"{source}: {counted(int(guessed.sum()), 'point')} at the centre of a unit, with its id as the name, "
            f"taken for waypoints from `geoacs export`: {units(guessed)}. They are not counted. If they are finds, "
            "give them other names."
        )
    if id in points and (alike := centred(named([str(id)], unclaimed & ~guessed))).any():
        warn(
            f'{source}: {counted(int(alike.sum()), "point")} at the centre of a unit, with its "{id}", counted as '
            f"finds: {units(alike)}. If they are waypoints from `geoacs export`, delete them."
        )
    return ours | guessed
