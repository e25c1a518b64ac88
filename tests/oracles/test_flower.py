"""Our defences against Flower's, on random updates."""

import numpy as np
import pytest
from flwr.server.strategy import aggregate as flower

from edgehive.federation.defences.registry import DEFENCES


@pytest.mark.parametrize("seed", range(50))
def test_fedavg_median_trimmed_mean_and_krum_agree(seed):
    random = np.random.default_rng(seed)
    sites = int(random.integers(3, 21))
    updates = random.normal(size=(sites, 40)) * random.lognormal(size=(sites, 1))
    examples = random.integers(1, 100, sites)
    results = [([row], int(count)) for row, count in zip(updates, examples, strict=True)]
    trimmed, feared = (int(random.integers((sites - spare) // 2 + 1)) for spare in (1, 3))

    for name, liars, (expected,) in [
        ("fedavg", 0, flower.aggregate(results)),
        ("median", 0, flower.aggregate_median(results)),
        ("trimmed-mean", trimmed, flower.aggregate_trimmed_avg(results, (trimmed + 0.25) / sites)),
        ("krum", feared, flower.aggregate_krum(results, feared, to_keep=0)),
    ]:
        ours = DEFENCES.load(name)().combine(updates, examples / examples.sum(), liars)
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-12, err_msg=name)
