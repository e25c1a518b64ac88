"""What trainers and the aggregator share."""

import os

from edgehive.models.base import Task
from edgehive.models.registry import TASKS

from .settings import Settings


def load_task(name: str, settings: Settings, catalogue_size: int) -> Task:
    """Imports torch, limited to one thread. That takes seconds, so call this off the event loop."""
    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    return TASKS.load(name)(settings.options, catalogue_size)
