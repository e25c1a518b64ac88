"""The servers under test, each on loopback and pinned to a core."""

import os
import random
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import psutil

from edgehive.services.cli.fleet.embedded import find_program
from edgehive.services.settings.net import accepts, free_port
from tests.support.fleet import LiveFleet, live_fleet
from tests.support.waiting import wait_for

#: The origin answers `/NAME/anything` with a body of this size.
SIZES = {"1k": 1 << 10, "4k": 4 << 10, "8k": 8 << 10, "256k": 256 << 10, "8m": 8 << 20}
#: The names `m0`, `m1` and so on have sizes from 2 to 300 kB, with a mean of 50 kB.
MIXED = 64
SIZES |= {f"m{number}": round(2000 * 150 ** ((number / (MIXED - 1)) ** 1.31)) for number in range(MIXED)}
#: Training settings with which rounds stay as frequent as while a fleet is learning, which is when they cost most.
UNPACED = {"max_interval": "3s"}

_CORES = sorted(os.sched_getaffinity(0))
#: The cache; wrk and the origin; and the proxy in front, which shares the cache's core if there are only two.
SERVER_CORE, LOAD_CORE = _CORES[0], _CORES[1 % len(_CORES)]
FRONT_CORE = _CORES[2] if len(_CORES) > 2 else SERVER_CORE

_NGINX = """
daemon off; worker_processes 1; worker_rlimit_nofile 8192; pid {folder}/pid; error_log {folder}/error.log; {user}
events {{ worker_connections 4096; }}
http {{
  access_log off; sendfile on; tcp_nopush on; open_file_cache max=2000; keepalive_requests 100000000;
  client_body_temp_path {folder}/body; proxy_temp_path {folder}/proxy; fastcgi_temp_path {folder}/fastcgi;
  uwsgi_temp_path {folder}/uwsgi; scgi_temp_path {folder}/scgi;
  proxy_http_version 1.1; proxy_set_header Connection "";
  {http}
  server {{ listen 127.0.0.1:{port} backlog=4096; {server} }}
}}
"""
_UPSTREAM = "upstream behind {{ server {address}; keepalive 128; keepalive_requests 100000000; }}"


def program(name: str) -> str:
    return find_program(name) or sys.exit(f"this benchmark needs {name}: install it")


@cache
def body_of(name: str) -> bytes:
    return random.Random(name).randbytes(SIZES[name])


def fetch(url: str, headers: dict[str, str] | None = None) -> bytes:
    with build_opener(ProxyHandler({})).open(Request(url, headers=headers or {}), timeout=60) as response:
        return response.read()


def family(*pids: int) -> list[psutil.Process]:
    parents = [psutil.Process(pid) for pid in pids]
    return [each for parent in parents for each in (parent, *parent.children(recursive=True))]


def pin(processes: list[psutil.Process], core: int) -> None:
    for process in processes:
        for thread in process.threads():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, {core})


@contextmanager
def cores_awake() -> Iterator[None]:
    """Spins on each core when nothing else wants it. Waking a virtual core can take longer than many requests."""
    spin = ["chrt", "--idle", "0", "sh", "-c", f"while kill -0 {os.getpid()}; do :; done"]
    spinners = [
        subprocess.Popen([program("taskset"), "-c", str(core), *spin]) for core in {SERVER_CORE, LOAD_CORE, FRONT_CORE}
    ]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


@dataclass
class Contender:
    name: str
    url: str
    #: Those that serve requests, whose CPU time and memory are reported.
    processes: list[psutil.Process]
    #: Those that would work on after its turn, at the cost of the next contender.
    learners: list[int] = field(default_factory=list)
    #: Where it keeps its objects, if that is on disk.
    folder: Path | None = None
    #: Its address for HTTP/2.
    tls_url: str = ""

    def leave_page_cache(self) -> None:
        os.sync()
        for parent, _, names in os.walk(self.folder) if self.folder else ():
            for name in names:
                with suppress(FileNotFoundError), Path(parent, name).open("rb", buffering=0) as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in self.processes)

    def memory(self) -> int:
        return sum(process.memory_info().rss for process in self.processes)

    @contextmanager
    def not_learning(self) -> Iterator[None]:
        """Their children come and go, since torch is loaded only while it is needed."""
        with ExitStack() as stack:
            for process in family(*self.learners):
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
                    stack.callback(process.resume)
            yield


@contextmanager
def _running(name: str, command: list[str], port: int, core: int) -> Iterator[Contender]:
    process = subprocess.Popen(
        [program("taskset"), "-c", str(core), *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        wait_for(lambda: accepts(port) or process.poll() is not None, name)
        if process.poll() is not None:
            sys.exit(f"{name} did not start: {' '.join(command)}")
        url = f"http://127.0.0.1:{port}"
        fetch(url + "/4k/ready")
        # nginx's cache loader ends after a minute, and serves no request.
        yield Contender(name, url, [each for each in family(process.pid) if "loader" not in " ".join(each.cmdline())])
    finally:
        process.terminate()
        process.wait()


@contextmanager
def _nginx(folder: Path, core: int, http: str, server: str) -> Iterator[Contender]:
    folder.mkdir(exist_ok=True)
    port, user, config = free_port(), "user root;" if os.getuid() == 0 else "", folder / "nginx.conf"
    config.write_text(_NGINX.format(folder=folder, port=port, user=user, http=http, server=server))
    with _running("nginx", [program("nginx"), "-e", "stderr", "-c", str(config)], port, core) as nginx:
        yield nginx


@contextmanager
def origin(folder: Path) -> Iterator[str]:
    folder.mkdir()
    for name in SIZES:
        (folder / name).write_bytes(body_of(name))
    server = (
        f"root {folder}; location ~ ^/(\\w+)/ {{ expires 1h; add_header X-Path $request_uri; try_files /$1 =404; }}"
    )
    with _nginx(folder, LOAD_CORE, "", server + " location = /status { stub_status; }") as nginx:
        yield nginx.url


def requests_at(origin_url: str) -> int:
    return int(re.findall(rb"\d+", fetch(origin_url + "/status"))[3])


@contextmanager
def nginx_cache(folder: Path, origin_url: str) -> Iterator[Contender]:
    http = _UPSTREAM.format(address=origin_url.removeprefix("http://"))
    http += f" proxy_cache_path {folder}/cache levels=1:2 keys_zone=all:64m max_size=2g inactive=1h use_temp_path=off;"
    with _nginx(folder, SERVER_CORE, http, "location / { proxy_pass http://behind; proxy_cache all; }") as nginx:
        nginx.folder = folder / "cache"
        yield nginx


@contextmanager
def nginx_front(folder: Path, behind: Contender, pem: Path) -> Iterator[Contender]:
    http = _UPSTREAM.format(address=behind.url.removeprefix("http://"))
    server = "location / { proxy_pass http://behind; proxy_buffer_size 16k; proxy_buffers 16 16k; }"
    port = free_port()
    server += f" listen 127.0.0.1:{port} ssl http2; ssl_certificate {pem}; ssl_certificate_key {pem};"
    server += " ssl_protocols TLSv1.3;"
    with _nginx(folder, FRONT_CORE, http, server) as nginx:
        yield Contender("nginx", nginx.url, nginx.processes + behind.processes, tls_url=f"https://127.0.0.1:{port}")


@contextmanager
def varnish(folder: Path, origin_url: str) -> Iterator[Contender]:
    folder.mkdir()
    port, rules = free_port(), folder / "default.vcl"
    # Its built-in rules would not cache a request that has a cookie.
    rules.write_text(
        f'vcl 4.1; backend origin {{ .host = "127.0.0.1"; .port = "{origin_url.rpartition(":")[2]}"; }}\n'
        "sub vcl_recv { return (hash); }\n"
    )
    command = [program("varnishd"), "-F", "-j", "none", "-T", "none", "-n", str(folder / "work"), "-f", str(rules)]
    with _running("Varnish", [*command, "-a", f"127.0.0.1:{port}", "-s", "malloc,2g"], port, SERVER_CORE) as server:
        yield server


@dataclass
class Site:
    fleet: LiveFleet
    edge: Contender
    gateway: Contender


@contextmanager
def edgehive(folder: Path, origin_url: str, **settings: object) -> Iterator[Site]:
    """`edgehive up` with one edge, once that has a model. The whole fleet shares the server's core."""
    with live_fleet(folder, origin=origin_url, edges=1, **settings) as fleet:
        url, pids = fleet.edges["edge-1"], fleet.info["pids"]

        def trained() -> bool:
            for number in range(40):
                fetch(f"{url}/4k/start-{number * number % 23}")
            return any(edge["model_version"] for edge in fleet.status()["edges"])

        wait_for(trained, "the first model", 300)
        pin(family(fleet.process.pid), SERVER_CORE)
        pin(family(pids["gateway"]), FRONT_CORE)
        serving, learners = family(pids["edge-1"], pids["redis-1"]), [pids["trainer-1"], pids["aggregator"]]
        gateway = Contender("EdgeHive", fleet.gateway, serving + family(pids["gateway"]), learners)
        yield Site(fleet, Contender("EdgeHive", url, serving, learners, folder / "edge-1"), gateway)
