"""The digests by which an origin vouches for a body (RFC 9530, and the older Digest and Content-MD5)."""

import base64
import binascii
import hashlib

from .fields import Fields, members

_ALGORITHMS = {b"sha-512": "sha512", b"sha-256": "sha256", b"md5": "md5"}


class DigestCheck:
    """Feed it a whole body, in order."""

    def __init__(self, algorithm: str, expected: bytes) -> None:
        self._state = hashlib.new(algorithm, usedforsecurity=False)
        self._expected = expected

    @classmethod
    def offered(cls, fields: Fields) -> "DigestCheck | None":
        """A check against the strongest well-formed digest in a complete response, if it has any."""
        listed = [fields.get(name, b"") for name in (b"repr-digest", b"content-digest", b"digest")]
        digests = {b"md5": fields.get(b"content-md5", b"")}
        for member in members(b",".join(listed)):
            name, _, value = member.partition(b"=")
            digests[name.lower()] = value.partition(b";")[0].strip(b":")
        for name, algorithm in _ALGORITHMS.items():
            try:
                expected = base64.b64decode(digests.get(name, b""), validate=True)
            except binascii.Error:
                continue
            if expected and len(expected) == hashlib.new(algorithm, usedforsecurity=False).digest_size:
                return cls(algorithm, expected)
        return None

    def update(self, data: bytes) -> None:
        self._state.update(data)

    def passes(self) -> bool:
        return self._state.digest() == self._expected
