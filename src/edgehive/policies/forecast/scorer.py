"""Runs the fleet's model, and judges each new one on this site's own recent requests."""

import numpy as np

from ...models.base import Model
from ..base import ModelRefusal
from .schema import FEATURES, HORIZONS, INPUT, OUTPUTS, Floats, Rows

#: A model may change the log of the fixed estimate by at most this.
MAX_CORRECTION = 8.0
#: A model is clearly worse if its mean loss is higher by more than this.
TOLERANCE = 0.02


class Scorer:
    """Until it has a model, and whenever that fails, it gives the fixed estimates."""

    def __init__(self) -> None:
        self._model: Model | None = None

    def hazards(self, features: Rows) -> Floats:
        """For each row and output, requests a turn."""
        return np.exp(_log_hazards(self._model, features), dtype=np.float64)

    def offer(self, model: Model, features: Rows, waits: Rows) -> ModelRefusal | None:
        """The fixed estimates set a bar too, so that many slightly worse models cannot add up to a bad one."""
        try:
            corrections = _corrections(model, np.concatenate([features, np.zeros((2, FEATURES), np.float32)]))
        except ValueError:
            return ModelRefusal.MISSHAPEN
        if not np.isfinite(corrections).all():
            return ModelRefusal.NON_FINITE
        if len(features) and not model.forced:
            offered, held, fixed = (loss(_log_hazards(each, features), waits) for each in (model, self._model, None))
            if offered > min(held, fixed) + TOLERANCE:
                if held > fixed + TOLERANCE:
                    self._model = None
                return ModelRefusal.WORSE
        self._model = model
        return None


def loss(log_hazards: Rows, waits: Rows) -> float:
    """The mean negative log-likelihood of exponential waits, each cut off at its horizon."""
    return float(np.mean(np.exp(log_hazards) * np.minimum(waits, HORIZONS) - (waits < HORIZONS) * log_hazards))


def _log_hazards(model: Model | None, features: Rows) -> Rows:
    fixed = features[:, :OUTPUTS]
    if model is None:
        return fixed
    try:
        corrections = _corrections(model, features)
    except ValueError:
        return fixed
    # Unlike clip, fmin and fmax turn NaN into a number.
    corrected: Rows = fixed + np.fmin(np.fmax(corrections, -MAX_CORRECTION), MAX_CORRECTION)
    return corrected


def _corrections(model: Model, features: Rows) -> Rows:
    outputs = model.run({INPUT: features})
    if len(outputs) != 1 or np.shape(outputs[0]) != (len(features), OUTPUTS) or outputs[0].dtype != np.float32:
        raise ValueError("the model does not give three numbers for each row")
    return outputs[0]
