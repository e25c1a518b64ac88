"""The six requests as operators and log shippers change the vendors' layouts. `TEXTS` has those layouts too."""

import json

from tests.traces.rows import written
from tests.traces.vendors import COMBINED, VENDORS

WITH_HOST = "<host> " + COMBINED
JSON = '{"ts": <unix>, "host": "<host>", "uri": "<uri>", "ip": "<client>", "method": "<method>", "status": <status>, '
JSON += '"size": <size>}'
LAYOUTS = {
    "statuses from a data frame": JSON.replace("<status>", "<status>.0"),
    "statuses with a reason": JSON.replace("<status>", '"<status> Some Reason"'),
    "nginx main behind a proxy": COMBINED.replace("<client>", "10.0.0.1") + ' "<client>, 10.0.0.9" <host>',
    "named extras": COMBINED + ' rt=0.01 host="<host>" ua="10.0.0.1:80"',
    "host in place of ident": COMBINED.replace(" - - ", " <host> - "),
    "host before the request": COMBINED.replace("] ", "] <host> HIT "),
    "common with a host": '<client> - - [<clf>] "<request>" <status> <size> <host>',
    "istio": '[<iso>] "<request>" <status> - via_upstream - "-" 0 <size> 3 1 "-" "curl/8" "id" "<host>" "10.1.0.2:80" '
    "outbound|80||web 10.1.0.3:5 10.1.0.4:80 <client>:<port> - default",
    "s3": 'owner <host> [<clf>] <client> - ID REST.<method>.OBJECT x "<request>" <status> - <size> <size> 7 - "-"',
    "bunny": "HIT|<status>|<unix>000|<size>|390|<client>|-|https://<host><uri>|WA|curl/8|id|DE",
    "heroku": '<iso> heroku[router]: at=info time=<iso> method=<method> path="<uri>" host=<host> fwd="<client>" '
    "status=<status> bytes=<size>",
    "ltsv": "time:[<clf>]\thost:<client>\tvhost:<host>\treq:<request>\tstatus:<status>\tsize:<size>",
    "elastic": '{"@timestamp": "<iso>", "source": {"ip": "<client>"}, "url": {"domain": "<host>", "path": "<path>", '
    '"query": "<query>"}, "log": {"file": {"path": "/l"}}, "http": {"request": {"method": "<method>", "body": '
    '{"bytes": 9}}, "response": {"status_code": <status>, "body": {"bytes": <size>}}}}',
    "nginx json without the query": '{"msec": <unix>, "remote_addr": "<client>", "host": "<host>", "uri": "<path>", '
    '"request": "<request>", "status": <status>, "body_bytes_sent": <size>, "agent": "\\x22"}',
    "rfc 5424": '<134>1 <iso> web1 nginx 7 - [a b="c\\]"] ' + WITH_HOST,
    "journalctl": "Mar 09 <clock> web1 nginx[7]: " + WITH_HOST,
    "rsyslog round json": "<iso> web1 nginx: " + JSON,
    "kubernetes": "<iso> stdout F " + WITH_HOST,
    "compose with times": "web-1  | <iso> " + WITH_HOST,
    "journald": json.dumps({"PRIORITY": "6", "MESSAGE": WITH_HOST}),
    "docker round json": json.dumps({"log": JSON + "\n", "stream": "stdout", "time": "<iso>"}),
}
RECORDS = [json.loads(line) for line in written(JSON).splitlines()]
TEXTS = {name: written(pattern) for name, pattern in LAYOUTS.items()} | {
    **VENDORS,
    "array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=2),
    "array in an object": json.dumps({"version": 1, "records": RECORDS}),
    "arrays joined with cat": json.dumps({"records": RECORDS[:2]}) + "\n" + json.dumps({"records": RECORDS[2:]}),
    "indented objects": "\n".join(json.dumps(each, indent=2) for each in RECORDS),
    "start-up messages": "web-1  | starting a worker\n" * 30 + written("web-1  | " + WITH_HOST),
}
del TEXTS["bunny"]  # It logs no method, so it has a test of its own.
