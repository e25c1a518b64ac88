"""A statistical test of differential privacy, which knows nothing of the mechanism that it tests."""

import math

import numpy as np
from scipy.stats import beta


def proven_loss(first, second, delta=0.0, alpha=1e-6):
    """An epsilon that two samples of outputs prove, with confidence 1 - alpha, to be exceeded.

    The events tried are "at most t" and "above t". Their chances get Clopper-Pearson bounds.
    """
    cuts = np.unique(np.quantile(np.r_[first, second], np.linspace(0, 1, 41), method="lower"))
    level, loss = alpha / (8 * len(cuts)), 0.0
    for one, other in ((first, second), (second, first)):
        for cut in cuts:
            for event in (np.less_equal, np.greater):
                hits, others = event(one, cut).sum(), event(other, cut).sum()
                low = beta.ppf(level, hits, len(one) - hits + 1) if hits else 0
                high = beta.isf(level, others + 1, len(other) - others) if others < len(other) else 1
                if low > delta:
                    loss = max(loss, math.log((low - delta) / high))
    return loss
