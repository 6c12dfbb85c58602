"""Decide which column holds which coordinate."""

import re
from collections.abc import Callable, Sequence

from parallel_ais.errors import InputError
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.readers.tables.request import Request, TableError, listed

_COLVARS_LABEL_WIDTH = 21  # Colvars cuts longer names to this.
_CLOCK = re.compile(r"(md_?|time_?)?(time|steps?|frames?)(_\w+)?|t|index|iter(ation)?", re.I)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as "x (nm)" or "x [nm]" into its name and its unit."""
    opening = {")": "(", "]": "["}.get(heading[-1:])
    name, found, unit = heading.partition(opening) if opening else (heading, "", "")
    return (name.rstrip(), unit[:-1].strip()) if found else (heading, "")


def is_clock(heading: str) -> bool:
    return bool(_CLOCK.fullmatch(name_and_unit(heading)[0].partition("/")[0]))


def parse_columns(words: Sequence[str], coordinates: Sequence[str]) -> dict[str, str | int]:
    """Parse `--columns`: a name or number for each coordinate, or COORDINATE=COLUMN for some."""
    items = [item.strip() for word in words for item in word.split(",") if item.strip()]
    if items and all("=" in item for item in items):
        pairs = [(a.strip(), b.strip()) for a, _, b in (item.partition("=") for item in items)]
    else:
        items = [column for item in items for column in _expanded(item, len(coordinates))]
        if words and (len(items) != len(coordinates) or any("=" in item for item in items)):
            raise InputError(
                f"--columns needs one column for each of {listed(coordinates)}, in that order, "
                f"or only pairs such as {coordinates[0]}=NAME. It has: {listed(items)}."
            )
        pairs = list(zip(coordinates, items, strict=False))
    chosen: dict[str, str | int] = {}
    for name, column in pairs:
        if name not in coordinates:
            hint = suggestion(name, coordinates)
            raise InputError(f"--columns: '{name}' is not a coordinate. {hint}")
        if name in chosen:
            raise InputError(f"--columns gives '{name}' twice.")
        chosen[name] = int(column) - 1 if re.fullmatch(r"[0-9]{1,9}", column) else column
        if chosen[name] in (-1, ""):
            raise InputError("--columns takes names, or numbers that count from 1.")
    return chosen


def _expanded(item: str, most: int) -> list[str]:
    ends = re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", item)
    return [str(n) for n in range(int(ends[1]), int(ends[2]) + 1)[: most + 1]] if ends else [item]


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    lambda heading: heading,
    lambda heading: name_and_unit(heading)[0],
    lambda heading: name_and_unit(heading)[0].lower(),
    # This matches p.x with p_x.
    lambda heading: re.sub(r"\W", "_", name_and_unit(heading)[0].lower()),
    lambda heading: re.sub(
        r"^(?![-+\d])[^.]++\.", "", heading.lower()
    ),  # This matches a PLUMED component p.x with x.
)
_FIRST_CASELESS = 2


def candidates(names: Sequence[str], request: Request) -> list[list[int]]:
    """List the columns that could be each coordinate, by the closest spelling that has any."""
    wanted = [request.columns.get(name, name) for name in request.coordinates]
    found = [[want] if isinstance(want, int) else [] for want in wanted]
    # Where case tells two coordinates apart, it must tell their columns apart too.
    caseless = len({str(want).lower() for want in wanted}) == len(set(wanted))
    for level, spell in enumerate(_SPELLINGS[: None if caseless else _FIRST_CASELESS]):
        places: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            places.setdefault(spell(name), []).append(position)
        for want, columns in zip(wanted, found, strict=True):
            if isinstance(want, str) and not columns:
                key = want.lower() if level >= _FIRST_CASELESS else want
                columns += places.get(key) or places.get(key[:_COLVARS_LABEL_WIDTH], [])
        if all(found):
            break
    return found


def by_position(request: Request) -> list[int] | None:
    """Return the columns if the user has given every one by its number, and otherwise None."""
    wanted = [request.columns.get(name) for name in request.coordinates]
    positions = [want for want in wanted if isinstance(want, int)]
    return positions if len(positions) == len(wanted) else None


def choose(names: Sequence[str], request: Request, source: str = "the header") -> list[int]:
    found, coordinates = candidates(names, request), request.coordinates
    option = request.or_option("choose columns by name or number with --columns")
    lacking = [
        str(request.columns.get(name, name))
        for name, columns in zip(coordinates, found, strict=True)
        if not columns
    ]
    if lacking:
        raise TableError(
            f"{source} does not name the coordinates: it has {listed(names)}, and no "
            f"{listed(lacking)}. Rename its columns{option}."
        )
    owners: dict[int, str] = {}
    for name, (column, *others) in zip(coordinates, found, strict=True):
        if others:
            both = " and ".join(f"'{names[c][:60]}' (column {c + 1})" for c in (column, others[0]))
            raise TableError(f"two columns could be '{name}': {both}. Rename one{option}.")
        if column >= len(names):
            raise TableError(f"there is no column {column + 1}: it has {len(names)}.")
        if column in owners:
            raise TableError(f"column {column + 1} would be both {owners[column]} and {name}.")
        owners[column] = name
    return list(owners)


def describe(columns: Sequence[int], names: Sequence[str], request: Request) -> str:
    parts = [
        f"{name} = column {column + 1}" + (f" '{names[column][:30]}'" if names[column] else "")
        for name, column in zip(request.coordinates, columns, strict=True)
    ]
    return listed(parts) + ("." if any(names) or request.columns else " (in order: no header).")
