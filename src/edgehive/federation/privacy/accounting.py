"""What a series of private releases costs in all."""

import math
from dataclasses import dataclass

import numpy as np

from .noise import flip_chance


@dataclass(frozen=True, slots=True)
class Budget:
    epsilon: float
    delta: float


def compose(epsilon: float, count: int, delta: float) -> float:
    """The least total epsilon, at this delta, of `count` releases that are each epsilon-private.

    The worst such release is randomised response, whose privacy loss is +epsilon or -epsilon; discrete Laplace
    noise on a count has the same loss. So the total loss is binomial, and the result is exact for both.
    """
    flip = flip_chance(epsilon)
    if count == 0 or flip == 0:
        return count * epsilon
    # Outcomes further from the mean than this have no weight that a float could show beside delta.
    reach = 15 * math.sqrt(count * flip) + 50
    flips = np.arange(max(0, int(count * flip - reach)), min(count, int(count * flip + reach)) + 1)
    steps = np.log((count - flips[:-1]) / (flips[:-1] + 1)) - epsilon
    log_weight = np.concatenate([[0.0], np.cumsum(steps)])
    log_weight -= np.logaddexp.reduce(log_weight)
    loss = (count - 2 * flips) * epsilon
    # delta(e) is the largest over k of P(first k outcomes) - exp(e) * Q(first k outcomes). Solve each for e.
    excess = np.cumsum(np.exp(log_weight)) - delta
    log_other = np.logaddexp.accumulate(log_weight - loss)
    binding = excess > 0
    return float(np.max(np.log(excess[binding]) - log_other[binding], initial=0.0))
