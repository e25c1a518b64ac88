"""How the fleet trains."""

from .types import Section


class TrainingSettings(Section):
    """How the fleet trains."""

    defence: str | None = None
    """How updates are combined. Default: the policy's own, which is `robust` for most."""
