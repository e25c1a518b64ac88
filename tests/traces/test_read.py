"""The same three requests in every format and in every way of saving them."""

import bz2
import csv
import gzip
import io
import lzma
import struct
import tarfile
import zipfile

import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from edgehive import EdgeHiveError, read_trace
from edgehive.traces import source
from tests.traces.layouts import TEXTS

START = 1_700_000_000
REQUESTS = [(START, "/é", "ann", 1500), (START + 1, "/b", "bob", 20), (START + 60, "/é", "bob", 1500)]
CSV = "time,key,user,size\n1700000000,/é,ann,1500\n1700000001,/b,bob,20\n1700000060,/é,bob,1500\n"
HEADER, *ROWS = CSV.splitlines(keepends=True)
CLOCKS = ["22:13:20", "22:13:21", "22:14:20"]


def rows(trace):
    users = [trace.user_names[user] if trace.user_names else None for user in trace.user]
    return list(zip(trace.time, [trace.key_names[key] for key in trace.key], users, trace.size, strict=True))


def written(pattern, header=""):
    lines = [
        pattern.format(time=time, key=key, user=user, size=size, clock=clock)
        for (time, key, user, size), clock in zip(REQUESTS, CLOCKS, strict=True)
    ]
    return header + "\n".join(lines) + "\n"


def notes(trace):
    return " ".join(trace.notes)


def log_line(method, key, status, size):
    return f'h - - [14/Nov/2023:22:13:20 +0000] "{method} {key} HTTP/1.1" {status} {size}\n'


FORMATS = {
    "csv": CSV,
    "common log": written('{user} - - [14/Nov/2023:{clock} +0000] "GET {key} HTTP/1.0" 200 {size}'),
    "combined log": written('::1 - {user} [14/Nov/2023:{clock} +0000] "GET {key} HTTP/2.0" 200 {size} "-" "a, \\"b'),
    "forwarded for": written('{user}, 10.0.0.1 - - [14/Nov/2023:{clock} +0000] "GET {key}" 200 {size}'),
    "squid": written("{time}.000     12 {user} TCP_MISS/200 {size} GET {key} - HIER_DIRECT/10.0.0.1 text/html"),
    "json": written('{{"ts": {time}, "url": "{key}", "user": null, "client": "{user}", "size": {size}}}'),
    "nested json": written('{{"ts": {time}, "request": {{"uri": "{key}", "remote_ip": "{user}"}}, "size": {size}}}'),
    "nginx json": written(
        '{{"time_local": "14/Nov/2023:{clock} +0000", "remote_addr": "{user}", "request": "GET {key} HTTP/1.1", '
        '"request_time": "0.1", "body_bytes_sent": "{size}", "host": "example.org"}}'
    ),
    "w3c": written(
        "2023-11-14\t{clock}\t{user}\t{key}\t{size}", "#Version: 1.0\n#Fields: date time c-ip cs-uri-stem sc-bytes\n"
    ),
    "long names": written("{user},{key},{time}000,{size}", "userId,click_article_id,click_timestamp,Size (bytes)\n"),
    "spaces": written('{time}  "{key}" {user}   {size}', "time key user size\n"),
}
SAVED = {
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "latin-1")},
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "semicolons": "sep=;\n" + CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "spaces round cells": CSV.replace(",", " , "),
    "header case": " Time ,KEY, User ID,SIZE\n" + "".join(ROWS),
    "title": "Requests, November\n\n,,,\n" + CSV,
    "empty rows": CSV.replace("\n", "\n\n,,,\n"),
    "comments": "# exported\n" + CSV + "# the end\n",
    "quoted": "".join('"' + line.strip().replace(",", '","') + '"\n' for line in (HEADER, *ROWS)),
    "trailing commas": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "thousands": CSV.replace("1500", '"1,500"'),
    "thousands with points": CSV.replace(",", ";").replace("1500", "1.500"),
    "floats": CSV.replace("1500", "1500.0"),
    "units": CSV.replace("1500", "1.5 kB"),
    "units in the header": CSV.replace("size", "size (kB)").replace("1500", "1.5").replace(",20", ",0.02"),
    "unsorted": HEADER + ROWS[2] + ROWS[0] + ROWS[1],
    "joined with cat": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + ROWS[2],
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "gzip twice": gzip.compress(gzip.compress(CSV.encode())),
    "xz": lzma.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "zstd frames": zstandard.compress(CSV[:30].encode()) + zstandard.compress(CSV[30:].encode()),
}


@pytest.mark.parametrize("block", [7, source.BLOCK])
@pytest.mark.parametrize("name", FORMATS | SAVED)
def test_every_form_gives_the_same_requests(read, monkeypatch, name, block):
    monkeypatch.setattr(source, "BLOCK", block)
    trace = read((FORMATS | SAVED)[name])
    assert rows(trace) == REQUESTS
    assert "skipped" not in notes(trace)


def test_time_id_size(read):
    assert rows(read("1 7 100\n2 007 50\n3 7 100\n")) == [
        (1, "7", None, 100),
        (2, "007", None, 50),
        (3, "7", None, 100),
    ]


def test_ids_beyond_the_precision_of_floats_stay_distinct(read):
    ids = [str(2**62), str(2**62 + 1), str(2**64 - 1)]
    assert read("".join(f"1 {each} 1\n" for each in ids[:2])).key_names == ids[:2]
    assert read("".join(f"1 {each} 1\n" for each in ids)).key_names == ids
    assert read("".join(f'{{"id": {each}}}\n' for each in ids)).key_names == ids


def test_a_bare_list_keeps_its_order_and_says_so(read):
    trace = read("/file\n/a\n/file\n")
    assert (trace.key.tolist(), trace.timed, trace.sized) == ([0, 1, 0], False, False)
    assert "no time column" in notes(trace)


def test_oracle_general(read):
    data = struct.pack("<IQIq", 5, 2**63, 512, 3) + struct.pack("<IQIq", 6, 9, 64, -1)
    assert rows(read(data)) == [(5, str(2**63), None, 512), (6, "9", None, 64)]
    with pytest.raises(EdgeHiveError, match="record 3 has only 5 of 24 bytes"):
        read(data + data[:5])


@pytest.mark.parametrize(
    ("ratings", "between", "users", "text"),
    [
        ("u.data", "\t", "u.user", "1|31|M|writer|00000\n2|45|F|artist|11111\n"),
        ("ratings.dat", "::", "users.dat", "1::M::31::1::00000\n2::F::45::0::11111\n"),
    ],
)
def test_movielens_comes_with_its_users(tmp_path, ratings, between, users, text):
    (tmp_path / ratings).write_text("1 50 4 900000009\n2 60 5 900000001\n".replace(" ", between))
    (tmp_path / users).write_text(text)
    trace = read_trace(tmp_path)
    assert rows(trace) == [(900000001, "60", "2", 1), (900000009, "50", "1", 1)]
    assert trace.rating.tolist() == [5, 4]
    assert trace.features.tolist() == [[0, 45, 0], [1, 31, 1]]


def test_a_headerless_table_may_have_a_title_and_empty_columns(read):
    assert (
        rows(read("Ratings\t\t\t\t\n1\t5\t4\t900000009\t\n2\t6\t5\t900000010\t\n1\t6\t5\t900000011\t\n"))[0][1] == "5"
    )


def test_columns_by_name_and_by_position(read):
    trace = read(
        "Wann;Was;Ort;Alter;Wer\n2;a;n;30;x\n1;b;s;20;y\n",
        "time=wann",
        "key=Was",
        "edge=3",
        "feature=Alter",
        "user=Wer",
    )
    assert rows(trace) == [(1, "b", "y", 1), (2, "a", "x", 1)]
    assert [trace.edge_names[edge] for edge in trace.edge] == ["s", "n"]
    assert trace.features.tolist() == [[20], [30]]
    assert rows(read("a,5\nb,3\n", "key=1", "time=2"))[0] == (3, "b", None, 1)
    assert not read(CSV, "size=").sized


def test_edges_are_one_however_they_were_typed(read):
    trace = read("key,edge\na,São Paulo\nb,SÃO\u00a0PAULO\nc,Sa\u0303o Paulo\nd,Oslo\n")
    assert trace.edge_names == ["Oslo", "São Paulo"]


def test_logs_leave_out_what_no_cache_keeps_and_size_objects_by_their_largest_transfer(read):
    kept = [("GET", "/a", 304, "-"), ("GET", "/a", 200, 900), ("HEAD", "/a", 200, 0), ("GET", "/a", 206, 10)]
    kept += [("GET", "/gone", 404, 100), ("GET", "/new", 304, 0)]
    left_out = [("POST", "/a", 200, 5000), ("GET", "/a", 503, 5000), ("GET", "/secret", 403, 1)]
    trace = read("".join(log_line(*line) for line in kept + left_out))
    assert trace.size.tolist() == [900, 900, 900, 10, 100, 100]
    assert "left out 3" in notes(trace)


def test_virtual_hosts_have_objects_of_their_own(read):
    line = log_line("GET", "/", 200, 1)
    assert read(f"a.org:80 {line}b.org:80 {line}").key_names == ["a.org:80/", "b.org:80/"]


@pytest.mark.parametrize(
    "line",
    ["soon,/x,u,1", "1700000002,,u,1", "1700000002,/x,u,big", "1700000002,/x,u,-1", "1700000002,/x", '1,"/x,u,1'],
)
def test_a_bad_line_is_counted_and_shown_and_costs_only_itself(read, line):
    trace = read(f"{HEADER}{ROWS[0]}{line}\n{ROWS[1]}{ROWS[2]}1700000002,/x,u,1,surplus\n")
    assert rows(trace) == REQUESTS
    assert "skipped 2 unreadable lines. The first, line 3," in notes(trace)
    assert repr(line) in notes(trace)


def test_lines_above_the_header_are_mentioned(read):
    assert "ignoring 1 above the header" in notes(read(ROWS[0] + CSV))


def test_equal_times_keep_their_order_even_when_the_newest_come_first(read):
    assert read("time,key\n1,a\n1,b\n2,c\n").key_names == read("time,key\n2,c\n1,b\n1,a\n").key_names == list("abc")


def test_several_files_in_different_formats_are_merged_by_time(tmp_path):
    (tmp_path / "a").write_text(HEADER + ROWS[0] + ROWS[2])
    (tmp_path / "b").write_text(FORMATS["squid"].splitlines()[1])
    (tmp_path / "empty").touch()
    (tmp_path / "untimed").write_text("key\n/a\n")
    assert rows(read_trace([tmp_path / "a", tmp_path / "empty", tmp_path / "b"])) == REQUESTS
    with pytest.raises(EdgeHiveError, match="untimed has no time column"):
        read_trace([tmp_path / "a", tmp_path / "untimed"])


def archive(kind):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") if kind == "zip" else tarfile.open(fileobj=data, mode="w:gz") as file:
        file.writestr("a.csv", CSV) if kind == "zip" else file.addfile(tarfile.TarInfo("a.csv"))
    return data.getvalue()


REFUSED = {
    "empty": ("", [], "no requests"),
    "header only": (HEADER, [], "no requests"),
    "prose": ("Dear reader\n", [], "--column key=NAME"),
    "unknown names": ("wann,was\n1,a\n", [], "'wann', 'was'.*--column key=NAME"),
    "no header": ("1,2\n3,4\n", [], "--column time=1 --column key=2"),
    "two candidates": ("time,url,object\n1,a,b\n", [], "'url', 'object'.*--column key=NAME"),
    "one name twice": ("a,a\n1,2\n", ["key=a"], "--column key=1"),
    "no such column": (CSV, ["edge=region"], "no such column, only 'time'"),
    "no such role": (CSV, ["place=user"], "time, key, user"),
    "wrong column": (CSV, ["time=user"], "3 of 3 lines.*line 2, has no readable time"),
    "features without users": ("key,age\na,1\n", ["feature=age"], "--column user=NAME"),
    "only errors": (log_line("GET", "/", 500, 1), [], "every request is an error"),
    "binary": (bytes(range(8)) * 100, [], "neither text nor"),
    "endless line": ("x" * 3_000_000, [], "longer than 1 MiB"),
    "zip": (archive("zip"), [], "unpack it"),
    "tar": (archive("tar"), [], "unpack it"),
    **{f"cut {name}": (SAVED[name][:-9], [], "cut short") for name in ("gzip", "xz", "bzip2", "zstd frames")},
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_is_refused_with_the_cure(read, name):
    content, columns, message = REFUSED[name]
    with pytest.raises(EdgeHiveError, match=message):
        read(content, *columns)


@given(st.lists(st.text('ab,;"\n é#', min_size=1).map(lambda text: f"k{text}k"), min_size=1, max_size=8))
def test_whatever_the_csv_module_writes_is_read_back(read, monkeypatch, keys):
    monkeypatch.setattr(source, "BLOCK", 16)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([("time", "key"), *enumerate(keys)])
    assert [row[1] for row in rows(read(text.getvalue()))] == keys


@pytest.mark.parametrize("texts", [FORMATS, TEXTS], ids=["formats", "logs"])
@settings(max_examples=300)
@given(st.data(), st.lists(st.tuples(st.integers(0, 9999), st.binary(max_size=3)), max_size=6))
def test_damage_is_never_a_crash(read, texts, choices, changes):
    data = bytearray(texts[choices.draw(st.sampled_from(sorted(texts)))].encode())
    for place, junk in changes:
        place %= len(data) + 1
        data[place : place + 1] = junk
    try:
        trace = read(bytes(data))
    except EdgeHiveError:
        return
    assert (trace.time[1:] >= trace.time[:-1]).all()
    assert trace.size.min() >= 1 and trace.key.max() < len(trace.key_names)


@pytest.mark.parametrize(
    ("name", "requests", "users"),
    [
        ("news-clicks.csv.gz", 1_292_158, True),
        ("ml-100k", 100_000, True),
        ("movietweetings.dat.gz", 141_695, True),
        ("nasa-http.tsv.gz", 30_969 - 1, True),
        ("formats/apache-combined.log.gz", 10_000 - 12, True),
        ("formats/cloudphysics.oracleGeneral.bin.gz", 113_872, False),
        ("formats/cdn-time-id-size.txt.xz", 66_987, False),
    ],
)
def test_real_traces_need_no_flags(data, name, requests, users):
    trace = read_trace(data / name)
    assert (len(trace), bool(trace.user_names), trace.timed) == (requests, users, True)
    assert "skipped" not in notes(trace)
