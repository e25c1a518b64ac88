"""Every policy, by name. Other packages add theirs through the `edgehive.policies` entry point."""

from ..registry import Registry
from .base import Policy

POLICIES = Registry[type[Policy]](
    "policy",
    "edgehive.policies",
    {
        "forecast": "edgehive.policies.forecast.policy:Forecast",
        "rococache": "edgehive.policies.rococache:RoCoCache",
        "fpcc": "edgehive.policies.fpcc:Fpcc",
        "rating": "edgehive.policies.rating:Rating",
        "dpfl": "edgehive.policies.dpfl:Dpfl",
        "planned": "edgehive.policies.planned:Planned",
        "lru": "edgehive.policies.lru:Lru",
        "fifo": "edgehive.policies.fifo:Fifo",
        "mru": "edgehive.policies.mru:Mru",
        "lfu": "edgehive.policies.lfu:Lfu",
        "lrfu": "edgehive.policies.lrfu:Lrfu",
        "tlru": "edgehive.policies.tlru:Tlru",
        "random": "edgehive.policies.random:Random",
        "arc": "edgehive.policies.arc:Arc",
        "sieve": "edgehive.policies.sieve:Sieve",
        "s3fifo": "edgehive.policies.s3fifo:S3Fifo",
        "wtinylfu": "edgehive.policies.wtinylfu:WTinyLfu",
        "egreedy": "edgehive.policies.egreedy:EpsilonGreedy",
        "thompson": "edgehive.policies.thompson:Thompson",
        "ae": "edgehive.policies.ae:Ae",
        "vae": "edgehive.policies.vae:Vae",
        "ecc": "edgehive.policies.ecc:Ecc",
        "lecs": "edgehive.policies.lecs:Lecs",
        "belady": "edgehive.policies.belady:Belady",
        "oracle": "edgehive.policies.oracle:Oracle",
    },
)

#: These are shown the future, so they run in the simulator only.
BOUNDS = frozenset({"belady", "oracle"})
