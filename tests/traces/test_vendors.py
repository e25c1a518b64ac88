"""What particular servers and CDNs write that would otherwise change the counts unnoticed."""

import pytest

from tests.traces import vendors
from tests.traces.rows import COUNTS, counts, written
from tests.traces.vendors import COMBINED, HAPROXY, HTTP2, records

ONE_HOST = COUNTS | {"objects": 2, "bytes": 1000}


@pytest.mark.parametrize(("user", "users"), [("-", 2), ('""', 2), ('"-"', 2), ("Ann Lee", 1), ("Ann B Lee", 1)])
def test_the_user_of_a_combined_log(read, user, users):
    assert counts(read(written(COMBINED.replace("- - ", f"- {user} ")))) == ONE_HOST | {"users": users}


def test_the_default_fields_of_iis_have_no_size(read):
    absent = {"s-sitename", "s-computername", "cs-version", "cs(Cookie)", "cs-host", "sc-bytes", "cs-bytes"}
    trace = read(vendors.w3c(vendors.IIS_TITLE, vendors.without(vendors.IIS, *absent), " "))
    assert counts(trace) == ONE_HOST | {"bytes": 4} and "there is no size column" in " ".join(trace.notes)


def test_haproxy_names_the_host_only_for_http2(read):
    text = written(HAPROXY + HTTP2, HAPROXY + HTTP2, *[HAPROXY + '"<request>"'] * 4)
    assert counts(read(text.replace("b.example", "a.example"))) == ONE_HOST
    assert "Requests that name no host: 2." in " ".join(read(text).notes)


def test_haproxy_captures_a_range_and_a_host_that_is_an_address(read):
    text = written(HAPROXY.replace("<status>", "206") + '{10.0.0.1} {bytes 0-9/99} "GET /film HTTP/1.1"')
    assert (read(text).key_names, len(read(text).user_names)) == (["/film#bytes=0-9"], 2)


def test_squid_leaves_queries_out(read):
    whole = written(vendors.SQUID)
    assert "strip_query_terms" in " ".join(read(whole.replace("?v=2", "?")).notes)
    assert "strip_query_terms" not in " ".join(read(whole.replace("/x ", "/x? ")).notes)


@pytest.mark.parametrize(
    ("layout", "field", "client", "internal"),
    [
        (vendors.CLOUDFLARE, "ClientRequestSource", "eyeball", "edgeWorkerFetch"),
        (vendors.AZURE | vendors.FRONT_DOOR, "isReceivedFromClient", True, False),
        (vendors.FASTLY, "fastly_is_edge", True, False),
    ],
)
def test_a_cdns_own_requests_are_left_out(read, layout, field, client, internal):
    text = records(layout | {field: client}) + records(layout | {field: internal})
    trace = read(text)
    assert counts(trace) == COUNTS and "left out 4 that the CDN made itself" in " ".join(trace.notes)
    assert len(read(text, "source=")) == 8
