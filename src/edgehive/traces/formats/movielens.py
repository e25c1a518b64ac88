"""The user files that come with MovieLens 100K and 1M. The ratings themselves are a table."""

import math
from dataclasses import dataclass
from pathlib import Path

from ..numbers import parse_number
from ..source import open_source

RATING_FILES = ("u.data", "ratings.dat", "ratings.csv")
FEATURE_NAMES = ("gender", "age", "occupation")


@dataclass(frozen=True, slots=True)
class _UserFile:
    name: str
    delimiter: str
    gender: int
    age: int


_USER_FILES = (_UserFile("u.user", "|", gender=2, age=1), _UserFile("users.dat", "::", gender=1, age=2))


def read_profiles(ratings: Path) -> dict[str, tuple[str, ...]]:
    """Each user's gender, age and occupation, from the user file beside the ratings. Empty if there is none."""
    profiles: dict[str, tuple[str, ...]] = {}
    for layout in _USER_FILES:
        if (path := ratings.with_name(layout.name)).is_file():
            with open_source(path) as source:
                for line in (line for lines in source.lines() for line in lines.text):
                    cells = [cell.strip() for cell in line.split(layout.delimiter)]
                    if len(cells) == 5 and not math.isnan(parse_number(cells[layout.age])):
                        profiles[cells[0]] = (cells[layout.gender], cells[layout.age], cells[3])
    return profiles
