"""Every trainable model, by the name that a policy's `task` gives."""

from ..registry import Registry
from .base import TaskFactory

TASKS = Registry[TaskFactory](
    "model",
    "edgehive.tasks",
    {
        "forecast": "edgehive.models.forecaster:ForecastTask",
        "rococache": "edgehive.models.dcvae:DcVaeTask",
        "ae": "edgehive.models.autoencoder:AeTask",
        "vae": "edgehive.models.autoencoder:VaeTask",
        "ecc": "edgehive.models.ncf:NcfTask",
        "lecs": "edgehive.models.tcn:TcnTask",
        "fpcc": "edgehive.models.stacked:StackedTask",
        "rating": "edgehive.models.rating:RatingTask",
    },
)
