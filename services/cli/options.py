"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path | None, typer.Option("--config", help="The settings file. Default: edgehive.toml.")]
StateDir = Annotated[Path | None, typer.Option("--state-dir", help="The fleet's folder. Default: .edgehive.")]
Url = Annotated[str | None, typer.Option("--url", help="The collector's URL, for a fleet that runs elsewhere.")]
Json = Annotated[bool, typer.Option("--json", help="Write one JSON document to standard output.")]
AllowFaults = Annotated[bool, typer.Option("--allow-faults", help="Obey the injector. Never use this in production.")]
GatewayUrl = Annotated[str | None, typer.Option("--url", help="The gateway's URL, for a fleet that runs elsewhere.")]
Origin = Annotated[str | None, typer.Option("--origin", help="The site to cache.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="ROLE=NAME", help="Name the column for time, key, user, size, edge or feature."),
]
Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write the results as CSV; `-` for stdout.")]
Html = Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help="Write a report with charts.")]
Seed = Annotated[
    int, typer.Option("--seed", min=0, max=2**32 - 1, metavar="N", help="The same seed gives the same result.")
]
