"""Users who ask for a few URLs often and for many rarely. Locust reports each source of answers on its own row.

PATHS=paths.txt locust -f benchmarks/http/locustfile.py --host http://127.0.0.1:8080 --headless -u 50 -t 30s

The file has one URL path per line, the most popular first.
"""

import os
import random
import sys
import uuid
from itertools import accumulate
from pathlib import Path

from locust import FastHttpUser, between, task

if not Path(os.environ.get("PATHS", "")).is_file():
    sys.exit("set PATHS to a file with one URL path per line")
PATHS = Path(os.environ["PATHS"]).read_text().split()
POPULARITY = list(accumulate(rank**-0.9 for rank in range(1, len(PATHS) + 1)))


def source(cache_status: str) -> str:
    if "detail=sibling" in cache_status:
        return "sibling hit"
    return "local hit" if "; hit" in cache_status.rpartition(",")[2] else "origin"


class Visitor(FastHttpUser):
    wait_time = between(0.05, 0.2)

    def on_start(self) -> None:
        self.headers = {"X-User-Id": uuid.uuid4().hex}

    @task
    def visit(self) -> None:
        (path,) = random.choices(PATHS, cum_weights=POPULARITY)
        with self.client.get(path, headers=dict(self.headers), catch_response=True) as response:
            response.request_meta["name"] = source((response.headers or {}).get("Cache-Status", ""))
