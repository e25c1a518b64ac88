"""From a model's opinion of each user's taste to the requests that the user is expected to make."""

import numpy as np

from .history import Floats


def unit_rows(rows: Floats, norm: int) -> Floats:
    """Each row scaled to length 1 in the given norm. Rows of zeros stay so."""
    lengths = np.linalg.norm(rows, norm, axis=1, keepdims=True)
    scaled: Floats = rows / np.maximum(lengths, np.float32(1e-20))
    return scaled


def expected_requests(taste: Floats, matrix: Floats, activity: Floats) -> Floats:
    """Spreads each user's activity over the objects.

    A film is rated once and a home page is fetched daily, so the site's own rate of repeats decides how much goes
    to objects that the user has already had. The rest goes to the others, in proportion to `taste`.
    """
    repeats = 1 - matrix.sum() / activity.sum()
    fresh = unit_rows(np.maximum(taste, 0) * (1 - matrix), norm=1)
    expected: Floats = activity[:, None] * ((1 - repeats) * fresh + repeats * unit_rows(matrix, norm=1))
    return expected
