"""`edgehive doctor`."""

import json
from dataclasses import asdict

import typer

from ..options import Config, Json, Origin

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red"}


def doctor(
    origin: Origin = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Check the settings, the origin, the broker, Redis and the GPU, and say how to mend what is wrong.

    The exit status is 1 if a check failed.

    Example: edgehive doctor --origin https://example.org
    """
    from ..doctor.checks import examine
    from ..doctor.finding import Verdict

    findings = []
    for check, finding in examine(config, origin):
        findings.append({"check": check, **asdict(finding)})
        if not as_json:
            verdict = typer.style(f"{finding.verdict:8}", _COLOURS[finding.verdict], bold=True)
            typer.echo(f"{verdict} {check:9} {finding.detail}")
            if finding.cure:
                typer.echo(f"{'':19}{finding.cure}")
    healthy = all(each["verdict"] is not Verdict.FAILED for each in findings)
    if as_json:
        typer.echo(json.dumps({"ok": healthy, "checks": findings}, indent=2))
    raise typer.Exit(0 if healthy else 1)
