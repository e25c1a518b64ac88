"""What names an object: its origin and its request target, and the keyed hashes that stand in for them.

An object's *URL* here is its origin's name followed by its target: `/logo.png` at the default origin,
`img.example.org/logo.png` at a named one. Nothing else that a client sends in `Host` is part of it.
"""

import re
from collections.abc import Mapping
from urllib.parse import quote, urljoin, urlsplit

from ..errors import EdgeHiveError
from ..hashing import KeyedHash

DEFAULT = b""
_ABSOLUTE = re.compile(r"https?://([^/?#]*)(.*)", re.IGNORECASE | re.DOTALL)
_PRINTABLE = "".join(map(chr, range(0x21, 0x7F)))


class Origins:
    """The configured origins, by name."""

    def __init__(self, default: str | None, named: Mapping[str, str]) -> None:
        self.urls = {_hostname(host.encode()): url for host, url in named.items()}
        if default is not None:
            self.urls[DEFAULT] = default

    def name_of(self, host: bytes) -> bytes:
        """The origin that a Host field selects. Case and port do not count."""
        if len(self.urls) == 1 and DEFAULT in self.urls:
            return DEFAULT
        name = _hostname(host)
        return name if name in self.urls else DEFAULT

    def url_of(self, name: bytes) -> str | None:
        return self.urls.get(name)

    def locate(self, text: str) -> tuple[bytes, bytes]:
        """The origin's name and the target, for a path or an absolute URL that a person wrote."""
        name = DEFAULT
        if absolute := _ABSOLUTE.fullmatch(text):
            name = self.name_of(absolute[1].rpartition("@")[2].encode(errors="replace"))
            text = absolute[2] if absolute[2].startswith("/") else "/" + absolute[2]
        if not text.startswith("/"):
            raise EdgeHiveError(f"{text[:80]!r} is neither a path nor a URL: start it with / or http://")
        return name, encode_target(text)

    def resolve(self, name: bytes, host: bytes, target: bytes, reference: bytes) -> bytes | None:
        """The target that a Location names, unless it lies at another origin (RFC 9111, section 4.4)."""
        origin = urlsplit(self.urls[name])
        try:
            parts = urlsplit(urljoin("http://own.invalid" + target.decode("latin-1"), reference.decode("latin-1")))
        except ValueError:
            return None
        path = parts.path or "/"
        if parts.netloc.lower() == origin.netloc.lower() or parts.netloc == "own.invalid":
            path = path.removeprefix(origin.path) if path.startswith(origin.path + "/") else path
        elif _hostname(parts.netloc.encode("latin-1")) != _hostname(host):
            return None
        return (path + "?" + parts.query if parts.query else path).encode("latin-1")


class ObjectKeys:
    """The same on every edge of a fleet, and meaningless without its key."""

    def __init__(self, fleet_key: str) -> None:
        self.of_url = KeyedHash(fleet_key, "object")
        self.of_prefix = KeyedHash(fleet_key, "prefix")
        self.of_tag = KeyedHash(fleet_key, "tag")
        self.of_variant = KeyedHash(fleet_key, "variant")

    def of_path(self, target: str) -> int:
        """The key of a path at the default origin."""
        return self.of_url(encode_target(target))


def encode_target(text: str) -> bytes:
    """A target as a browser would send it: no fragment, and spaces and non-ASCII text percent-encoded."""
    return quote(text.partition("#")[0], safe=_PRINTABLE, errors="replace").encode()


def split_url(url: bytes) -> tuple[bytes, bytes]:
    """The origin's name and the target."""
    name, slash, rest = url.partition(b"/")
    return name, slash + rest


def display_url(url: bytes) -> str:
    """Text that `Origins.locate` reads back."""
    text = quote(url, safe=_PRINTABLE)
    return text if url.startswith(b"/") else "http://" + text


def _hostname(host: bytes) -> bytes:
    name = host.partition(b"]")[0] + b"]" if host.startswith(b"[") else host.partition(b":")[0]
    return name.lower().rstrip(b".")
