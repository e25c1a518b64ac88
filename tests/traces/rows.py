"""Six invented requests, to be written in any layout."""

# Host, path, query, client, method, status and size. Four count: three objects, for two users.
ROWS = [
    ("a.example", "/x", "", "192.0.2.1", "GET", 200, 100),
    ("b.example", "/x", "", "192.0.2.2", "GET", 200, 200),
    ("a.example", "/x", "", "192.0.2.2", "POST", 200, 7),
    ("a.example", "/y", "", "192.0.2.1", "GET", 500, 7),
    ("a.example", "/x", "", "192.0.2.2", "GET", 304, 0),
    ("a.example", "/x", "v=2", "192.0.2.1", "GET", 200, 400),
]
COUNTS = {"requests": 4, "objects": 3, "bytes": 800, "seconds": 5, "users": 2}


def written(*patterns):
    """Fills in patterns, in turn, whose fields are written as <name>."""
    lines = []
    for second, (host, path, query, client, method, status, size) in enumerate(ROWS):
        uri = f"{path}?{query}" if query else path
        cells = {"host": host, "path": path, "query": query, "client": client, "method": method, "uri": uri}
        cells |= {"status": status, "size": size, "port": 4000 + second, "request": f"{method} {uri} HTTP/1.1"}
        cells |= {"unix": 1710000000 + second, "iso": f"2024-03-09T16:00:0{second}.5Z"}
        cells |= {"clf": f"09/Mar/2024:16:00:0{second} +0000", "clock": f"16:00:0{second}", "?query": uri[len(path) :]}
        cells |= {"-query": query or "-"}
        line = patterns[second % len(patterns)]
        for name, cell in cells.items():
            line = line.replace(f"<{name}>", str(cell))
        lines.append(line + "\n")
    return "".join(lines)


def counts(trace):
    found = {"requests": len(trace), "objects": len(trace.key_names), "bytes": trace.size.sum()}
    return found | {"seconds": trace.duration, "users": len(trace.user_names)}
