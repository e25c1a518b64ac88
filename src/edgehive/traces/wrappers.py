"""Takes off what syslog, Docker, Kubernetes and log shippers put round each line of a log."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from .source import MAX_LINE, Lines

#: The line inside, and whether it is finished. None if the line is not wrapped in this way.
Unwrapped = tuple[str, bool] | None

_ISO_TIME = r"\d{4}-\d\d-\d\dT[\d:.]++(?:Z|[-+][\d:]++)"
_CRI = re.compile(rf"{_ISO_TIME} std(?:out|err) ([FP]) ")
_CADDY_CONSOLE = re.compile(r"(\d[\d/:. TZ+-]*+)\t[^\t]++\thttp\.log\.access[^\t]*+\t[^\t]*+\t\{")
_MESSAGE_FIELDS = ("log", "MESSAGE", "message", "line", "textPayload", "_raw")


@dataclass(frozen=True, slots=True)
class Wrapper:
    name: str
    peel: Callable[[str], Unwrapped]

    def unwrap(self, runs: Iterable[Lines]) -> Iterator[Lines]:
        """Container runtimes cut long lines into pieces. These are joined, and leave blanks to keep the numbering."""
        begun = ""
        for run in runs:
            lines = []
            for line in run.text:
                text, finished = self.peel(line) or (line, True)
                text, begun = begun + text, ""
                if not finished and len(text) < MAX_LINE:
                    text, begun = "", text
                lines.append(text)
            yield Lines(run.first, lines)


def _prefix(pattern: str) -> Callable[[str], Unwrapped]:
    match = re.compile(pattern).match
    return lambda line: (line[found.end() :], True) if (found := match(line)) else None


def _in_cri(line: str) -> Unwrapped:
    match = _CRI.match(line)
    return (line[match.end() :], match[1] == "F") if match else None


def _in_caddy_console(line: str) -> Unwrapped:
    """The time stands in front, and the other fields follow as JSON."""
    match = _CADDY_CONSOLE.match(line)
    return (f'{{"ts": "{match[1]}", {line[match.end() :]}', True) if match else None


def _in_json(line: str) -> Unwrapped:
    try:
        record = json.loads(line, strict=False) if line.lstrip().startswith("{") else {}
    except (ValueError, RecursionError):
        return None
    for name in _MESSAGE_FIELDS:
        if isinstance(text := record.get(name), str):
            # Docker cuts at 16 KiB, and only the last piece has a line end.
            cut = name == "log" and not text.endswith("\n") and len(text.encode(errors="replace")) >= 16_000
            return text.rstrip("\r\n"), not cut
    return None


#: Tried in this order, the most particular first.
WRAPPERS = (
    Wrapper("the JSON of Docker or a log shipper", _in_json),
    Wrapper("Caddy's console format", _in_caddy_console),
    Wrapper("a Kubernetes container log", _in_cri),
    Wrapper("syslog", _prefix(r"<\d{1,3}>1 (?:\S++ ){5}(?:-|(?:\[(?:[^\]\\]|\\.)*+\])++) ")),
    Wrapper(
        "syslog",
        _prefix(rf"(?:<\d{{1,3}}>)?(?:[A-Z][a-z]{{2}} ++\d\d? [\d:.]{{8,}}+|{_ISO_TIME}) (?:\S++ )??[^\s:]++: "),
    ),
    Wrapper("the output of docker compose", _prefix(r"[\w.@-]++ ++\| ")),
    Wrapper("the output of kubectl", _prefix(r"\[pod/[^\]]++\] ")),
    Wrapper("timestamped output", _prefix(rf"{_ISO_TIME} ")),
)
