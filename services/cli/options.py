"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path | None, typer.Option("--config", help="The settings file. Default: edgehive.toml.")]
StateDir = Annotated[Path | None, typer.Option("--state-dir", help="The fleet's folder. Default: .edgehive.")]
Url = Annotated[str | None, typer.Option("--url", help="The collector's URL, for a fleet that runs elsewhere.")]
Json = Annotated[bool, typer.Option("--json", help="Write one JSON document to standard output.")]
AllowFaults = Annotated[bool, typer.Option("--allow-faults", help="Obey the injector. Never use this in production.")]
