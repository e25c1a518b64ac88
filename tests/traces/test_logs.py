"""Logs as servers and CDNs write them. The rows here and in logs/ are invented; the layouts are the vendors'."""

import json
from pathlib import Path

import pytest

from edgehive import Capacity, EdgeHiveError, Scenario, Warmup, read_trace, simulate
from edgehive.traces import source
from tests.traces.layouts import COMBINED, LAYOUTS, TEXTS, WITH_HOST
from tests.traces.rows import COUNTS, counts, written

LOGS = Path(__file__).with_name("logs")
EXPECTED = json.loads((LOGS / "expected.json").read_text())
SAVED = {
    "as it is": str.encode,
    "on Windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "with a title": lambda text: ("Requests of one day\n\n" + text.rstrip()).encode("utf-8-sig"),
}


def lru_hits(trace):
    return simulate(trace, Scenario("lru", Capacity(1000), edges=1, warmup=Warmup(0))).requests.local


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", EXPECTED)
def test_the_sample_logs_need_no_flags(read, name, saved):
    trace = read(SAVED[saved]((LOGS / name).read_text()))
    found = counts(trace) | {"lru_hits": lru_hits(trace)}
    assert {key: found[key] for key in EXPECTED[name]} == EXPECTED[name]


@pytest.mark.parametrize("block", [11, source.BLOCK])
@pytest.mark.parametrize("name", TEXTS)
def test_their_kin_need_none_either(read, monkeypatch, name, block):
    monkeypatch.setattr(source, "BLOCK", block)
    assert counts(read(TEXTS[name])) == COUNTS


def test_bunny(read):
    assert counts(read(written(LAYOUTS["bunny"]))) == COUNTS | {"requests": 5, "bytes": 900}


FORMATS = {
    "log_format odd escape=default '$time_iso8601|$host|$remote_addr|'\n  '$request|$status|$body_bytes_sent';": (
        "<iso>|<host>|<client>|<request>|<status>|<size>"
    ),
    "$status $bytes_sent $request_method $scheme://$host$uri$is_args$args $msec $http_user_agent $remote_addr": (
        "<status> <size> <method> https://<host><uri> <unix>.1 Mozilla/5.0 (X11; Linux) <client>"
    ),
    '$upstream_addr $time_local $http_host "$request" $status $body_bytes_sent ${remote_addr}': (
        '10.0.0.1:80, 10.0.0.2:80 <clf> <host> "<request>" <status> <size> <client>'
    ),
    r'LogFormat "%t %>s %O %{Host}i %a \"%m %U%q %H\" \"%{User-Agent}i\" 100%%" odd': (
        '[<clf>] <status> <size> <host> <client> "<method> <path><?query> HTTP/1.1" "a \\" b" 100%'
    ),
    r"%{%Y-%m-%d %H:%M:%S}t %v\t%h\t%r\t%s\t%b": "2024-03-09 <clock> <host>\t<client>\t<request>\t<status>\t<size>",
}


@pytest.mark.parametrize("wrapper", ["", "Mar  9 <clock> web1 nginx: "])
@pytest.mark.parametrize("log_format", FORMATS)
def test_a_pasted_format(tmp_path, log_format, wrapper):
    (tmp_path / "log").write_text(written(wrapper + FORMATS[log_format]))
    assert counts(read_trace(tmp_path / "log", log_format=log_format)) == COUNTS


@pytest.mark.parametrize(("log_format", "message"), [("- -", "single quotes"), ("$status|$uri", "none of the first")])
def test_a_wrong_format_is_refused_with_the_cure(log_format, message):
    with pytest.raises(EdgeHiveError, match=message):
        read_trace(LOGS / "envoy.log", log_format=log_format)


def test_an_unknown_layout_names_the_flag(read):
    with pytest.raises(EdgeHiveError, match="--log-format"):
        read(written("<iso>|<host>|<client>|<request>|<status>|<size>"))


def test_the_notes_say_which_field_was_taken_and_what_was_left_out():
    notes = " ".join(read_trace(LOGS / "cloudfront.log").notes)
    assert "host=x-host-header, query=cs-uri-query" in notes
    assert "left out 3 as uncacheable: method POST (2), status 503 (1)" in notes


def test_doubts_name_the_flag(read):
    two_hosts = written(COMBINED + " web1.example <host>")
    assert "extra1 (web1.example) or extra2 (a.example): choose with --column host=" in " ".join(read(two_hosts).notes)
    assert counts(read(two_hosts, "host=extra2")) == COUNTS
    bare = "time,host,path\n1,a.example,/x\n2,b.example,/x\n"
    assert (len(read(bare).key_names), len(read(bare, "user=host").key_names)) == (2, 1)
    assert "--column user=host" in " ".join(read(bare).notes)


def test_spellings_of_one_host_or_client_are_one(read):
    trace = read(
        "url,vhost,client\n/,A.example:443,[2001:db8::1]:5\n/,a.example,2001:db8::1\n/,a.example:81,::ffff:1.2.3.4\n"
    )
    assert (trace.key.tolist(), trace.user_names) == ([0, 0, 1], ["2001:db8::1", "1.2.3.4"])


@pytest.mark.parametrize("block", [5, source.BLOCK])
def test_a_table_whose_columns_change_places(read, monkeypatch, block):
    monkeypatch.setattr(source, "BLOCK", block)
    trace = read("time,key,size\n1,7,10\n2,8,20\nsize,time,key,user\n10,3,7,ann\ntime,key,size\n4,9,40\n")
    assert (trace.key.tolist(), trace.size.tolist()) == ([0, 1, 0, 2], [10, 20, 10, 40])


def test_only_the_same_range_or_the_whole_object_makes_a_range_a_hit(read):
    def line(status, wanted):
        return f'h - - [09/Mar/2024:16:00:00 +0000] "GET /film HTTP/1.1" {status} 10 "-" "-" "{wanted}"\n'

    first, second, unknown = line(206, "bytes=0-9"), line(206, "bytes=10-19"), line(206, "-")
    assert lru_hits(read(first + second + first + unknown + unknown)) == 1
    assert lru_hits(read(first + line(200, "bytes=0-9") + second + unknown)) == 2


def test_a_field_that_the_first_lines_lack_is_still_found(read):
    plain = '{"uri": "/a", "status": 200, "size": 1}\n'
    late = '{"uri": "/a", "args": "v=1", "status": 206, "size": 1, "headers": {"Range": ["bytes=5-5"]}}\n'
    assert read(plain * 300 + late).key_names == ["/a", "/a?v=1#bytes=5-5"]


def test_a_line_that_the_runtime_cut_is_joined(read):
    line, stamp = written(WITH_HOST).splitlines()[0], "2024-03-09T16:00:00Z stdout"
    trace = read(f"{stamp} F {line}\n{stamp} P {line[:50]}\n{stamp} F {line[50:]}\n")
    assert len(trace) == 2 and "skipped" not in " ".join(trace.notes)


def test_an_array_may_be_one_long_line_and_may_be_cut_short(read):
    text = json.dumps([{"time": number, "key": f"/{number:050}"} for number in range(40_000)])
    assert len(text) > 2 * source.MAX_LINE
    trace = read(text[:-20])
    assert len(trace.key_names) == 39_999 and "skipped 1 unreadable" in " ".join(trace.notes)


def test_lifetimes_and_fractions(read):
    trace = read("key,ttl,size\na,60,500.125\nb,5m,10.5\nc,,1\nd,-1,1\n")
    assert trace.ttl.tolist() == [60, 300, float("inf"), float("inf")] and trace.size[0] == 500
