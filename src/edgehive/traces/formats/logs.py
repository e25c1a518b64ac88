"""Logs whose layout their server fixes: Squid, Envoy, Amazon's load balancers and S3, and others."""

import re
from collections.abc import Sequence
from typing import ClassVar, Self

from ..columns import Columns
from ..roles import ColumnRole
from .base import TextFormat, is_blank_or_comment, mostly

QUOTED = r'"(?:[^"\\]|\\.)*+"'
REQUEST = r'"(?P<method>[A-Za-z-]++) (?P<key>(?:[^"\\]|\\.)+?)(?: HTTP/[\d.]++| -)? ?"'


def spaced(pattern: str) -> re.Pattern[str]:
    """Compiles a pattern in which ` ~ ` stands for any space between two fields."""
    return re.compile(r"\s*+" + pattern.replace(" ~ ", r"\s++"))


class FixedLog(TextFormat):
    """A log whose lines match a pattern. A group that is named after a role plays it."""

    name: ClassVar[str]
    pattern: ClassVar[re.Pattern[str]]

    @classmethod
    def detect(cls, sample: Sequence[str], columns: Columns) -> Self | None:
        if not mostly([cls.pattern.match(line) for line in sample if not is_blank_or_comment(line)]):
            return None
        names = list(cls.pattern.groupindex)
        return cls(cls.name, columns.locate(names, roles_by_name(names)))

    def split(self, line: str) -> Sequence[str] | None:
        match = self.pattern.match(line)
        return match.groups("") if match else None


def roles_by_name(names: Sequence[str]) -> dict[ColumnRole, int]:
    roles = {role: names.index(role) for role in ColumnRole if role in names}
    return {ColumnRole.USER: names.index("forwarded_for" if "forwarded_for" in names else "client")} | roles


class SquidLog(FixedLog):
    """Traffic Server writes the same by default."""

    name = "a Squid log"
    pattern = spaced(
        r"(?P<time>\d++(?:\.\d++)?) ~ -?\d++ ~ (?P<client>\S++) ~ [A-Z_]++/(?P<status>\d{1,3}) ~ (?P<size>\d++|-) ~ "
        r"(?P<method>[A-Z_-]++) ~ (?P<key>\S++) ~ (?P<user>\S++)"
    )


class LanCacheLog(FixedLog):
    name = "a LanCache log"
    pattern = spaced(
        r"\[[^\]]*+\] ~ (?P<client>\S++) ~ / ~ (?P<forwarded_for>[^\s,]++)(?:, ?[^\s,]++)*+ ~ - ~ (?P<user>\S++) ~ "
        rf"\[(?P<time>[^\]]++)\] ~ {REQUEST} ~ (?P<status>\d{{3}}) ~ (?P<size>\d++|-) ~ (?:{QUOTED} ~ ){{3}}"
        r'"(?P<host>[^"]*+)"(?: ~ "(?P<range>[^"]*+)")?'
    )


class EnvoyLog(FixedLog):
    """Envoy's default, and Istio's, which has three more fields after the flags and the client near the end."""

    name = "an Envoy or Istio log"
    pattern = spaced(
        rf"\[(?P<time>[^\]]++)\] ~ {REQUEST} ~ (?P<status>\d{{1,3}}) ~ \S++ ~ "
        rf"(?:(?:[^\s\"]++ ~ ){{0,2}}(?:{QUOTED} ~ )++)?"
        rf'\d++ ~ (?P<size>\d++) ~ \S++ ~ \S++ ~ "(?P<forwarded_for>[^"]*+)" ~ {QUOTED} ~ {QUOTED} ~ "(?P<host>[^"]*+)"'
        rf"(?: ~ {QUOTED}(?: ~ \S++){{3}} ~ (?P<client>\S++))?"
    )


class LoadBalancerLog(FixedLog):
    """An Application Load Balancer's lines begin with the protocol; a Classic one's with the time."""

    name = "an AWS load balancer's log"
    pattern = spaced(
        r"(?:[a-z0-9]{2,5} ~ )?(?P<time>\d{4}-\S++) ~ \S++ ~ (?P<client>\S+):\d++ ~ \S++ ~ (?:-?[\d.]++ ~ ){3}"
        rf"(?P<status>\d{{1,3}}|-) ~ \S++ ~ \d++ ~ (?P<size>\d++) ~ {REQUEST}"
    )


class S3Log(FixedLog):
    name = "an S3 server access log"
    pattern = spaced(
        r"\S++ ~ (?P<host>\S++) ~ \[(?P<time>[^\]]++)\] ~ (?P<client>\S++) ~ \S++ ~ \S++ ~ [A-Z0-9]++\.\S++ ~ \S++ ~ "
        rf"{REQUEST} ~ (?P<status>\d{{3}}) ~ \S++ ~ (?P<sent>\d++|-) ~ (?P<size>\d++|-)"
    )


class BunnyLog(FixedLog):
    name = "a bunny.net log"
    pattern = spaced(
        r"[A-Z-]++\|(?P<status>\d{3})\|(?P<time>\d++)\|(?P<size>\d++)\|\d++\|(?P<client>[^|]*+)\|[^|]*+\|"
        r"(?P<key>[^|]++)\|(?P<edge>[^|]*+)\|"
    )


class ProxyManagerLog(FixedLog):
    name = "an Nginx Proxy Manager log"
    pattern = spaced(
        r"\[(?P<time>[^\]]++)\] ~ (?:\S++ ~ ){0,6}?(?P<status>\d{3}) ~ - ~ (?P<method>[A-Z]++) ~ https? ~ "
        r'(?P<host>\S++) ~ "(?P<key>[^"]*+)" ~ \[Client (?P<client>[^\]]++)\] ~ \[Length (?P<size>\d++)\]'
    )


FIXED_LOGS = (SquidLog, LanCacheLog, EnvoyLog, LoadBalancerLog, S3Log, BunnyLog, ProxyManagerLog)
