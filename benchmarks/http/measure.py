"""Running wrk, and naming the machine."""

import json
import os
import platform
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from .servers import LOAD_CORE, program


@dataclass(frozen=True)
class Traffic:
    """The arguments of load.lua."""

    prefix: str
    count: int
    order: str = "cycle"
    headers: str = "bare"


@dataclass(frozen=True)
class Run:
    requests: int
    seconds: float
    p99: float
    errors: int


def start_wrk(url: str, traffic: Traffic, seconds: int, connections: int = 32) -> subprocess.Popen[str]:
    script = Path(__file__).with_name("load.lua")
    command = [program("taskset"), "-c", str(LOAD_CORE), program("wrk"), "-t1", f"-c{connections}", f"-d{seconds}s"]
    arguments = [traffic.prefix, str(traffic.count), traffic.order, traffic.headers]
    command += ["--timeout", "10s", "-s", str(script), url, "--", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def finish_wrk(process: subprocess.Popen[str]) -> Run:
    output, _ = process.communicate()
    if process.returncode:
        sys.exit(f"wrk failed: {output}")
    return Run(**json.loads(output.splitlines()[-1]))


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    return f"{model[1] if model else platform.machine()}, {cores} cores, Python {platform.python_version()}"
