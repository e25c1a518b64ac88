"""What a check found."""

from dataclasses import dataclass
from enum import StrEnum

#: Seconds that a server has to answer.
PATIENCE = 5.0


class Verdict(StrEnum):
    OK = "ok"
    #: The fleet runs, but not as well as it could.
    WARNING = "warning"
    FAILED = "failed"


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    detail: str
    cure: str | None = None


def ok(detail: str) -> Finding:
    return Finding(Verdict.OK, detail)


def warning(detail: str, cure: str) -> Finding:
    return Finding(Verdict.WARNING, detail, cure)


def failed(detail: str, cure: str | None = None) -> Finding:
    return Finding(Verdict.FAILED, detail, cure)
