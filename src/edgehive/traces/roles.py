"""The roles that a column can play, and the names under which servers, CDNs and data sets write each."""

import re
from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache


class ColumnRole(StrEnum):
    TIME = "time"
    KEY = "key"
    USER = "user"
    SIZE = "size"
    EDGE = "edge"
    FEATURE = "feature"
    RATING = "rating"
    METHOD = "method"
    STATUS = "status"
    HOST = "host"
    QUERY = "query"
    #: A Range or Content-Range header, or with `RANGE_END` the first byte.
    RANGE = "range"
    RANGE_END = "range-end"
    #: The bytes transferred, where another column has the size of the whole object.
    SENT = "sent"
    TTL = "ttl"
    #: Whether a client made the request, or the CDN itself.
    SOURCE = "source"


#: The client's address: first as proxies report it, then as the server saw it.
ADDRESSES = (
    "xforwardedfor httpxforwardedfor csxforwardedfor forwardedfor xff",
    "client clientid clientip cliip cip clienthost sourceip srcip clientaddress",
    "remoteaddr remoteip remotehost remoteaddress ip ipaddress clientaddr downstreamremoteaddress fwd",
)
OBJECT_SIZES = "objectsize objsize filesize"
TRANSFER_SIZES = (
    "downstreamcontentsize edgeresponsebodybytes responsebodysize responsebodybytes respbodysize bodybytessent",
    "bytes responsesize responsebytes contentlength scbytes edgeresponsebytes httpresponsebodybytes",
    "bytessent sentbytes bytesout byteswritten respbytes httpresponsebytes totalbytes",
)
#: Names for each role, in tiers, likeliest first. `*` allows words in front.
NAMES = {
    ColumnRole.TIME: (
        "timestamp",
        "time",
        "datetime ts timelocal timeiso8601 msec unixtime epoch eventtime clocktime timems timestampms tsms",
        "edgestarttimestamp reqtimesec starttime timestart relativeunix timemicros timegenerated",
        "*timestamp startutc createdat",
        "date t",
    ),
    ColumnRole.KEY: (
        "key cachekey",
        "object objectid objid obj item itemid url requesturi requesturl clientrequesturi urloriginal urlfull",
        "uri csuristem csuri hashedpathquery hashedhostpathquery",
        "path requestpath reqpath clientrequestpath urlpath uripath",
        "*objectid *itemid *movieid *articleid *contentid *videoid *fileid *productid *pageid",
        "movie article content video file filename page resource",
        "request requestline req",
        "id",
    ),
    ColumnRole.USER: ("user userid uid", "*userid username remoteuser", *ADDRESSES),
    ColumnRole.SIZE: (f"size sizebytes sizekb sizekib sizemb sizemib {OBJECT_SIZES}", *TRANSFER_SIZES),
    ColumnRole.EDGE: ("edge edgeid", "site siteid pop xedgelocation"),
    ColumnRole.RATING: ("rating",),
    ColumnRole.METHOD: ("method requestmethod httpmethod csmethod clientrequestmethod reqmethod verb",),
    ColumnRole.STATUS: (
        "downstreamstatus edgeresponsestatus httpresponsestatuscode elbstatuscode",
        "status statuscode httpstatus httpstatuscode scstatus responsecode responsestatus respstatus",
        "response",
    ),
    ColumnRole.HOST: (
        "xhostheader hostheader requesthost clientrequesthost reqhost httphost authority urldomain",
        "vhost virtualhost cshost urihost domain",
        "host",
        "servername ssitename",
    ),
    ColumnRole.QUERY: ("csuriquery uriquery urlquery querystr querystring requestquery args", "query"),
    ColumnRole.RANGE: ("range httprange rangestart scrangestart csrange", "*contentrange"),
    ColumnRole.RANGE_END: ("rangeend scrangeend",),
    ColumnRole.TTL: ("ttl ttls ttlseconds maxage",),
    ColumnRole.SOURCE: ("clientrequestsource isreceivedfromclient fastlyisedge",),
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W_A-Z]+")
_UNIT = re.compile(r"(?<!\bcs)(?<!\bsc)\s*[(\[][^()\[\]]*[)\]]\s*$")
# These describe another message or machine than the client's response, as in `upstream.status` or `agent.host`.
_OTHER_PARTY = frozenset(
    {"upstream", "backend", "agent", "kubernetes", "container", "log", "labels", "referer", "policy"}
)
# Any client can send a header or cookie called `Key` or `Timestamp`, so only the headers that HTTP defines count.
_NAMED_BY_CLIENTS = frozenset({"header", "headers", "cookie", "cookies"})
_KNOWN_HEADERS = frozenset({"host", "authority", "range", "contentrange", "contentlength", "xforwardedfor"})


def words(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(name)]


@lru_cache(maxsize=1024)
def _spellings(name: str) -> tuple[set[str], set[str]]:
    """The entries of `NAMES` that a header matches as a whole, and those that the last part of a JSON path does."""
    if name.lstrip().startswith("/"):
        return set(), set()
    bare = _UNIT.sub("", name)
    parts, (path, _, last) = words(bare), bare.rpartition(".")
    if not _NAMED_BY_CLIENTS.isdisjoint(words(path)) and "".join(words(last)) not in _KNOWN_HEADERS:
        return set(), set()
    whole = {"".join(parts), *("*" + "".join(parts[start:]) for start in range(len(parts)))}
    return whole, {"".join(words(last))} if _OTHER_PARTY.isdisjoint(words(path)) else set()


def suggested(tiers: Sequence[str], names: Sequence[str]) -> list[int]:
    """The columns whose names fit the first tier that any does. Several mean that the names do not settle it."""
    spellings = [_spellings(name) for name in names]
    for tier in map(str.split, tiers):
        for kind in (0, 1):
            if found := [index for index, each in enumerate(spellings) if not each[kind].isdisjoint(tier)]:
                return found
    return []
