"""A hub or a joined site, run as a user would, on this machine or on a test host."""

import json
import subprocess
from contextlib import nullcontext

from tests.support.fleet import EDGEHIVE
from tests.support.origin import fetch
from tests.support.waiting import wait_for


class Box:
    """One machine's folder. Commands run in it, so they use its edgehive.toml and its default state folder."""

    def __init__(self, folder, host=None, program=EDGEHIVE):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.state, self.process = folder, folder / ".edgehive", None
        self._program, self._here = program, host.entered if host else nullcontext

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def info(self):
        return json.loads((self.state / "fleet.json").read_text())

    @property
    def output(self):
        return (self.folder / "output.log").read_text()

    def start(self, *arguments):
        """Runs `up` or `join`, and returns once it serves."""
        ready = self.state / "fleet.json"
        ready.unlink(missing_ok=True)
        with self._here(), (self.folder / "output.log").open("a") as log:
            self.process = subprocess.Popen(self._command(arguments), cwd=self.folder, stdout=log, stderr=log)
        wait_for(lambda: ready.exists() or self.process.poll() is not None, arguments[0], 200)
        assert self.process.poll() is None, self.output
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    def run(self, *arguments):
        with self._here():
            return subprocess.run(self._command(arguments), cwd=self.folder, capture_output=True, text=True, timeout=90)

    def output_of(self, *arguments):
        result = self.run(*arguments)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def fetch(self, path, *arguments, **headers):
        with self._here():
            return fetch(self.info["gateway"], path, *arguments, **headers)

    def status(self):
        with self._here():
            return json.loads(fetch(self.info["dashboard"], "/api/v1/status").body)

    def public_ports(self):
        """Every address beyond loopback at which something listens on this test host."""
        with self._here():
            lines = subprocess.check_output(["ss", "-Hltun"], text=True).splitlines()
        return sorted(each for line in lines if not (each := line.split()[4]).startswith(("127.", "[::1]")))

    def _command(self, arguments):
        return [*self._program, *map(str, arguments)]


def borrows(taker, giver, paths):
    """Whether, for the next of these new paths, `taker` gets from a sibling what `giver` has just fetched."""
    path = next(paths)
    body = giver.fetch(path).body
    response = taker.fetch(path)
    assert (response.status, response.body) == (200, body)
    return "detail=sibling" in response.cache_status
