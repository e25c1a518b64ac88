"""Turns settings, and the files that they name, into what a site's policy and learner are told."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import urlsplit

from edgehive.context import SiteContext
from edgehive.errors import EdgeHiveError
from edgehive.hashing import KeyedHash
from edgehive.policies.base import Policy
from edgehive.policies.registry import BOUNDS, POLICIES

from .files import read_text
from .settings import Settings
from .settings.root import missing

MAX_FEATURES = 32


def fleet_key(settings: Settings) -> str:
    if settings.fleet_key is None:
        raise missing("fleet_key")
    return settings.fleet_key


def live_policy(settings: Settings) -> type[Policy]:
    if settings.policy in BOUNDS:
        raise EdgeHiveError(f"the policy {settings.policy} knows the future, so it runs only in `edgehive simulate`")
    return POLICIES.load(settings.policy)


def user_hash(settings: Settings, site: str) -> KeyedHash:
    """It differs between sites, so two sites' logs cannot be joined on it without the fleet key."""
    return KeyedHash(fleet_key(settings), f"users of {site}")


def catalogue_paths(settings: Settings) -> list[str]:
    if settings.policy == "planned" and "problem" in settings.options:
        from edgehive.planning.problem_file import read_problem

        return list(read_problem(Path(str(settings.options["problem"]))).files)
    if settings.catalogue is None:
        return []
    paths = []
    for number, line in enumerate(map(str.strip, read_text(settings.catalogue).splitlines()), start=1):
        if line.startswith(("http://", "https://")):
            line = urlsplit(line)._replace(scheme="", netloc="").geturl() or "/"
        if line.startswith("/"):
            paths.append(line)
        elif line and not line.startswith("#"):
            raise EdgeHiveError(f"{settings.catalogue}, line {number}: {line[:80]!r} is not a path such as /a.jpg")
    return list(dict.fromkeys(paths))


def catalogue_keys(settings: Settings) -> list[int]:
    from edgehive.http.keys import ObjectKeys

    paths = catalogue_paths(settings)
    return list(map(ObjectKeys(fleet_key(settings)).of_path, paths)) if paths else []


def parse_features(cells: Iterable[str | bytes]) -> tuple[float, ...]:
    """Raises `ValueError` unless there are a few finite numbers."""
    features = tuple(map(float, cells))
    if not 0 < len(features) <= MAX_FEATURES or not all(map(math.isfinite, features)):
        raise ValueError(f"expected from 1 to {MAX_FEATURES} finite numbers")
    return features


def read_profiles(path: Path) -> dict[str, tuple[float, ...]]:
    """Rows of a user id and numbers. Titles and a header may come first."""
    lines = read_text(path).splitlines()
    delimiter = max("\t;|,", key=lambda mark: sum(mark in line for line in lines))
    profiles: dict[str, tuple[float, ...]] = {}
    width = 0
    for number, row in enumerate(csv.reader(lines, delimiter=delimiter), start=1):
        while row and not row[-1].strip():
            row.pop()
        try:
            features = parse_features(cell if delimiter == "," else cell.replace(",", ".") for cell in row[1:])
        except ValueError:
            is_heading = not profiles and not any(cell.strip()[:1].isdigit() for cell in row[1:])
            if not row or is_heading:
                continue
            raise EdgeHiveError(f"{path}, line {number}: expected a user id and then only numbers") from None
        width = width or len(features)
        if len(features) != width:
            raise EdgeHiveError(f"{path}, line {number}: {len(features)} features, where earlier rows have {width}")
        profiles[row[0].strip()] = features
    if not profiles:
        raise EdgeHiveError(f"{path} has no row with a user id and numbers")
    return profiles


def site_context(settings: Settings, site: str) -> SiteContext:
    hashed = user_hash(settings, site)
    profiles = read_profiles(settings.profiles) if settings.profiles else {}
    return SiteContext(
        site=site,
        capacity=settings.capacity,
        peer_cost=settings.peer_cost,
        objective=settings.objective,
        seed=hashed(b"") >> 33,
        catalogue=catalogue_keys(settings),
        profiles={hashed(user.encode()): features for user, features in profiles.items()},
        options=settings.options,
    )
