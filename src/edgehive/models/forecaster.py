"""The model behind `forecast`: a small network that corrects fixed estimates of when objects are next asked for."""

from collections.abc import Mapping, Sequence
from functools import cache
from zlib import crc32

import numpy as np
import torch
from torch import nn

from ..context import Option, SiteContext
from ..policies.forecast.schema import EXAMPLES, FEATURES, HORIZONS, INPUT, OUTPUTS
from ..policies.forecast.scorer import MAX_CORRECTION
from ..records import Record
from .base import Trained, Vector
from .export import Exporter, get_weights, set_weights

WIDTH = 32
#: Examples that a site keeps: the latest.
MEMORY = 16_384
STEPS = 12
BATCH = 256
LEARNING_RATE = 0.004
_HORIZONS = torch.tensor(HORIZONS)


class Forecaster(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(FEATURES, WIDTH)
        self.second = nn.Linear(WIDTH, WIDTH)
        self.last = nn.Linear(WIDTH, OUTPUTS)
        # An untrained model corrects nothing, so it is never worse than having none.
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        corrections: torch.Tensor = self.last(self.second(self.first(features * 0.5).relu()).relu())
        return corrections


class ForecastTask:
    catalogue_size = 0

    def __init__(self, options: Mapping[str, Option], catalogue_size: int) -> None:
        """The model has no options, and needs no catalogue."""

    def initial_weights(self, seed: int) -> Vector:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            return get_weights(Forecaster())

    def export(self, weights: Vector) -> bytes:
        return _exporter()(weights)

    def learner(self, context: SiteContext) -> "ForecastLearner":
        return ForecastLearner(context)


class ForecastLearner:
    """Takes the same number of steps whatever the site's size, so that honest updates look alike."""

    def __init__(self, context: SiteContext) -> None:
        self._random = np.random.default_rng([abs(context.seed), crc32(context.site.encode())])
        self._module = Forecaster()
        self._optimiser = torch.optim.Adam(self._module.parameters(), LEARNING_RATE, betas=(0.5, 0.99), fused=True)
        self._examples = np.zeros((MEMORY, FEATURES + OUTPUTS), np.float32)
        self._seen = 0
        self._trained_at = 0

    def ingest(self, record: Record) -> None:
        features, waits = record.columns.get("features"), record.columns.get("waits")
        if record.kind != EXAMPLES or features is None or waits is None:
            return
        if features.shape[1:] != (FEATURES,) or waits.shape != (len(features), OUTPUTS):
            return
        rows = np.hstack([features, waits])[np.isfinite(features).all(axis=1) & (waits >= 0).all(axis=1)]
        self._examples[np.arange(self._seen, self._seen + len(rows)) % MEMORY] = rows
        self._seen += len(rows)

    def train(self, weights: Vector, catalogue: Sequence[int], round_number: int) -> Trained | None:
        if self._seen == self._trained_at:
            return None
        self._trained_at = self._seen
        kept = min(self._seen, MEMORY)
        set_weights(self._module, weights)
        total = 0.0
        for batch in torch.from_numpy(self._examples[self._random.integers(kept, size=(STEPS, BATCH))]):
            loss = _loss(self._module, batch[:, :FEATURES], batch[:, FEATURES:])
            self._optimiser.zero_grad()
            torch.autograd.backward(loss)
            self._optimiser.step()
            total += loss.item()
        return Trained(get_weights(self._module), kept, total / STEPS)


def _loss(module: Forecaster, features: torch.Tensor, waits: torch.Tensor) -> torch.Tensor:
    """As `scorer.loss`. Beyond the cap the gradient stays that at the cap, so wild weights can recover."""
    raw = module(features)
    log_hazards = features[:, :OUTPUTS] + raw + (raw.clamp(-MAX_CORRECTION, MAX_CORRECTION) - raw).detach()
    return torch.mean(log_hazards.exp() * waits.minimum(_HORIZONS) - (waits < _HORIZONS) * log_hazards)


@cache
def _exporter() -> Exporter:
    return Exporter(Forecaster(), {INPUT: torch.zeros(1, FEATURES)})
