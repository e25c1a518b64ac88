"""Edge cooperative caching, built from the outline that the RoCoCache paper gives."""

import numpy as np

from ..catalogue.history import Floats, Indices, Requests, user_slots
from ..catalogue.interest import expected_requests
from ..catalogue.options import Options
from ..models.base import Model
from .proactive import Popularity, Proactive, run_checked

#: A network that runs once for each pair of user and object is given at most this many pairs.
MAX_PAIRS = 2**17


def busiest(activity: Floats, width: int) -> Indices:
    """The rows of as many of the most active users as may be scored against `width` objects."""
    return np.argsort(-activity, kind="stable")[: MAX_PAIRS // width]


class Ecc(Proactive[Options]):
    """Neural collaborative filtering predicts demand, and the site greedily keeps what saves the most fetch cost."""

    task = "ecc"

    def _predict(self, model: Model, requests: Requests) -> Popularity:
        activity = requests.activity()
        rows = busiest(activity, requests.width)
        [odds] = run_checked(model, {"user": user_slots(requests.users)[rows]}, (len(rows), requests.width))
        expected = expected_requests(odds, requests.matrix()[rows], activity[rows])
        return Popularity(expected.sum(axis=0, keepdims=True))

    def _duplicate_worth(self) -> float:
        return self.context.peer_cost
