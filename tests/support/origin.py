"""An origin whose every response a test can script, and a plain client."""

import http.client
import itertools
import re
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

LONG = "max-age=3600"
_numbers = itertools.count()


def _lines(headers):
    return [(name.replace("_", "-"), str(value)) for name, value in headers.items() if value is not None]


class Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def begin(self, status=200, **headers):
        self.send_response(status)
        for name, value in _lines(headers):
            self.send_header(name, value)
        self.end_headers()

    def reply(self, body=b"", status=200, **headers):
        self.begin(status, content_length=None if status in (204, 304) else len(body), **headers)
        if self.command != "HEAD" and status not in (204, 304):
            self.write(body)

    def write(self, data):
        self.route.sent += len(data)
        self.wfile.write(data)

    def chunk(self, data):
        self.write(b"%x\r\n%b\r\n" % (len(data), data))

    def hang_up(self):
        self.close_connection = True

    def _serve(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.route = self.server.routes.get(urlsplit(self.path).path) or Route("", lambda each: each.reply(status=404))
        self.route.seen.append(Seen(self.command, self.path, self.headers))
        self.route.play(self)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = _serve

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, *_):
        pass


@dataclass
class Seen:
    method: str
    target: str
    headers: object


class Route(str):
    """A path, with the requests that the origin has `seen` for it and the body bytes that it has `sent`."""

    def __new__(cls, path, play):
        route = super().__new__(cls, path)
        route.play, route.seen, route.sent = play, [], 0
        return route


@dataclass
class File:
    """Plays a static file, with validation and single ranges."""

    data: bytes
    etag: str | None = '"1"'
    cache_control: str = LONG
    ranges: bool = True
    extra: dict | None = None

    def __call__(self, exchange):
        headers = {"etag": self.etag, "cache_control": self.cache_control, **(self.extra or {})}
        asked, size = exchange.headers, len(self.data)
        wanted = re.fullmatch(r"bytes=(\d*)-(\d*)", asked.get("Range", ""))
        if self.etag and asked.get("If-None-Match") == self.etag:
            return exchange.reply(status=304, **headers)
        if not (wanted and self.ranges) or asked.get("If-Range", self.etag) != self.etag:
            return exchange.reply(self.data, **headers)
        first = int(wanted[1]) if wanted[1] else max(0, size - int(wanted[2]))
        last = min(int(wanted[2]), size - 1) if wanted[1] and wanted[2] else size - 1
        if first >= size:
            return exchange.reply(status=416, content_range=f"bytes */{size}")
        return exchange.reply(self.data[first : last + 1], 206, content_range=f"bytes {first}-{last}/{size}", **headers)


class Origin(ThreadingHTTPServer):
    request_queue_size = 512
    block_on_close = False

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), Exchange)
        self.routes = {}
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def route(self, play, under="/"):
        path = f"{under}object-{next(_numbers)}"
        self.routes[path] = Route(path, play)
        return self.routes[path]

    def fixed(self, body=b"body", status=200, under="/", **headers):
        headers = {"cache_control": LONG, **headers}
        return self.route(lambda exchange: exchange.reply(body, status, **headers), under)


@contextmanager
def asking(url, path, method="GET", body=None, **headers):
    """Sends a request, and yields the connection, whose `getresponse` waits for the head."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=90)
    try:
        connection.request(method, path, body, dict(_lines(headers)))
        yield connection
    finally:
        connection.close()


def finish(connection):
    """The response, with its `body` and its `cache_status`."""
    response = connection.getresponse()
    response.body, response.cache_status = response.read(), response.getheader("Cache-Status", "")
    return response


def fetch(url, path, method="GET", body=None, **headers):
    with asking(url, path, method, body, **headers) as connection:
        return finish(connection)
