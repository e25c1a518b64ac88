"""The six invented requests in the layouts that servers and CDNs document."""

import json

from tests.traces.rows import written

COMBINED = '<client> - - [<clf>] "<request>" <status> <size> "http://r.example/" "curl/8 (x; y)"'
ABSOLUTE = COMBINED.replace("<request>", "<method> http://<host><uri> HTTP/1.1")
UPSTREAM = " 90 0.001 [default-<host>-80] [] 10.1.0.2:80, 10.1.0.3:80 0, <size> 0.001, 0.002 502, <status> 5e1f"
SQUID = "<unix>.250     12 <client> TCP_REFRESH_MODIFIED/<status> <size> <method> http://<host><uri> - HIER_DIRECT/o -"
HAPROXY = "<client>:<port> [09/Mar/2024:<clock>.655] in~ static/s1 1/0/3/6/+10 <status> +<size> - - ---- 1/1/1/1/0 0/0 "
HTTP2 = '"<method> https://<host><uri> HTTP/2.0"'
ELB = '<iso> lb <client>:<port> 10.0.0.1:80 0.0 0.1 -1 <status> - 90 <size> "<method> https://<host>:443<uri> HTTP/2.0"'
PROXY_MANAGER = '<status> - <method> https <host> "<uri>" [Client <client>] [Length <size>] [Gzip -]'


def fields(text):
    """The names and values in `name=value name=value`."""
    return dict(pair.split("=", 1) for pair in text.split())


def without(cells, *names):
    return {name: cell for name, cell in cells.items() if name not in names}


def records(*patterns):
    """JSON Lines. A field between # and # is a number."""
    return written(*(json.dumps(each).replace('"#<', "<").replace('>#"', ">") for each in patterns))


def w3c(software, cells, delimiter):
    return f"{software}#Version: 1.0\n#Fields: {' '.join(cells)}\n" + written(delimiter.join(cells.values()))


CLOUDFRONT = fields("""
    date=2024-03-09 time=<clock> x-edge-location=AAA1-C1 sc-bytes=<size> c-ip=<client> cs-method=<method>
    cs(Host)=d0.cdn.example cs-uri-stem=<path> sc-status=<status> cs(Referer)=- cs(User-Agent)=curl/8%20(x;%20y)
    cs-uri-query=<-query> cs(Cookie)=- x-edge-result-type=Miss x-edge-request-id=r<port>== x-host-header=<host>
    cs-protocol=https cs-bytes=90 time-taken=0.002 x-forwarded-for=- ssl-protocol=TLSv1.3 ssl-cipher=AES
    x-edge-response-result-type=Miss cs-protocol-version=HTTP/2.0 fle-status=- fle-encrypted-fields=- c-port=<port>
    time-to-first-byte=0.001 x-edge-detailed-result-type=Miss sc-content-type=text/css sc-content-len=<size>
    sc-range-start=- sc-range-end=-""")
IIS = fields("""
    date=2024-03-09 time=<clock> s-sitename=W3SVC1 s-computername=WEB1 s-ip=10.0.0.1 cs-method=<method>
    cs-uri-stem=<path> cs-uri-query=<-query> s-port=443 cs-username=- c-ip=<client> cs-version=HTTP/2
    cs(User-Agent)=curl/8+[x;+y] cs(Cookie)=- cs(Referer)=- cs-host=<host> sc-status=<status> sc-substatus=0
    sc-win32-status=0 sc-bytes=<size> cs-bytes=90 time-taken=3""")
IIS_TITLE = "#Software: Microsoft Internet Information Services 10.0\n#Date: 2024-03-09 16:00:00\n"
CADDY_REQUEST = fields("remote_ip=10.0.0.9 remote_port=<port> client_ip=<client> method=<method> host=<host> uri=<uri>")
CADDY_REQUEST |= {"proto": "HTTP/2.0", "headers": {"Accept": ["*/*"]}, "tls": {"version": 772, "server_name": "<host>"}}
CADDY_ENTRY = {"request": CADDY_REQUEST, "resp_headers": {"Date": ["Sat, 09 Mar 2024 16:00:00 GMT"]}}
CADDY_ENTRY |= fields("bytes_read=9 user_id= duration=0.01 size=#<size># status=#<status>#")
CADDY = fields("level=info ts=#<unix># logger=http.log.access msg=handled") | CADDY_ENTRY
CADDY_CONSOLE = "2024/03/09 <clock>.250\t\x1b[34mINFO\x1b[0m\thttp.log.access.log0\thandled request\t"
ODD_HEADERS = {"Timestamp": ["1700000000"], "Key": ["k"], "User": ["u"], "Site": ["s"], "Query": ["q"]}
TRAEFIK = fields("""
    ClientAddr=10.0.0.9:<port> ClientHost=<client> ClientPort=<port> ClientUsername=- DownstreamContentSize=#<size>#
    DownstreamStatus=#<status># Duration=9 OriginContentSize=0 OriginDuration=8 OriginStatus=0 Overhead=1
    RequestAddr=<host>:443 RequestContentSize=9 RequestCount=<port> RequestHost=<host> RequestMethod=<method>
    RequestPath=<uri> RequestPort=443 RequestProtocol=HTTP/2.0 RequestScheme=https RetryAttempts=0 RouterName=r@file
    ServiceAddr=10.1.0.2:80 ServiceName=s@file ServiceURL=http://10.1.0.2:80 StartLocal=<iso> StartUTC=<iso>
    TLSVersion=1.3 entryPointName=web level=info msg= time=<iso>""")
CLOUDFLARE = fields("""
    CacheCacheStatus=hit CacheResponseBytes=9 CacheResponseStatus=200 ClientIP=<client> ClientRequestBytes=90
    ClientRequestHost=<host> ClientRequestMethod=<method> ClientRequestPath=<path> ClientRequestSource=eyeball
    ClientRequestURI=<uri> ClientSrcPort=<port> EdgeColoCode=AAA EdgeColoID=7 EdgeEndTimestamp=1710000099
    EdgeRequestHost=origin.example EdgeResponseBodyBytes=#<size># EdgeResponseBytes=999 EdgeResponseStatus=#<status>#
    EdgeServerIP= EdgeStartTimestamp=#<unix># OriginIP=10.1.0.2 OriginResponseStatus=0 RayID=r<port> ZoneName=example
    """) | {"Cookies": {"uid": "<port>"}, "RequestHeaders": {}, "BotTags": []}
AKAMAI = fields("""
    version=1 streamId=5 cp=7 reqId=r<port> reqTimeSec=<unix>.250 bytes=<size> cliIP=<client> statusCode=<status>
    proto=HTTPS reqHost=<host> reqMethod=<method> reqPath=<path> reqPort=443 rspContentLen=<size> UA=curl%2F8
    rspContentType=text/css objSize=<size> uncompressedSize=999 overheadBytes=99 totalBytes=999 queryStr=<-query>
    cookie=- range=- referer=- xForwardedFor=- maxAgeSec=60 reqEndTimeMSec=3 errorCode=- turnAroundTimeMSec=1
    transferTimeMSec=2 lastByte=1 edgeIP=10.0.0.1 country=DE state=BE cacheStatus=1 cacheable=1 customField=-""")
GOOGLE = fields("insertId=i<port> logName=projects/p/logs/requests receiveTimestamp=2024-03-09T16:01:00.123456789Z")
GOOGLE |= fields("severity=INFO spanId=s timestamp=<iso> trace=projects/p/traces/t") | {
    "httpRequest": fields("""
        requestMethod=<method> requestUrl=https://<host><uri> requestSize=90 status=#<status># responseSize=<size>
        userAgent=curl/8 remoteIp=<client>:<port> serverIp=10.1.0.2 latency=0.01s cacheLookup=true cacheFillBytes=9"""),
    "resource": {"type": "http_load_balancer", "labels": fields("project_id=p url_map_name=m zone=global")},
    "jsonPayload": fields("statusDetails=response_from_cache cacheId=AAA-1"),
}
RATE_LIMIT = {"enforcedSecurityPolicy": {"name": "p", "rateLimitAction": {"key": "<client>", "outcome": "CONFORM"}}}
FRONT_DOOR = fields("""
    trackingReference=r<port> httpMethod=<method> httpVersion=2.0 requestUri=https://<host>:443<uri> hostName=<host>
    requestBytes=90 responseBytes=<size> userAgent=curl/8 clientIp=<client> clientPort=<port> socketIp=10.0.0.9
    timeToFirstByte=0.01 timeTaken=0.02 requestProtocol=HTTPS endpoint=e.cdn.example httpStatusCode=<status> pop=AAA
    cacheStatus=HIT errorInfo=NoError originUrl=N/A originIp=N/A originName=N/A domain=<host>:443""")
AZURE = fields("time=2024-03-09T<clock>.1234567Z resourceId=/S/1 category=FrontDoorAccessLog operationName=Write")
FASTLY = fields("""
    timestamp=2024-03-09T<clock>+0000 client_ip=<client> geo_country=germany geo_city=bonn host=<host> url=<uri>
    request_method=<method> request_protocol=HTTP/2 request_referer= request_user_agent=curl/8 response_state=HIT
    response_status=#<status># response_reason=OK response_body_size=#<size># fastly_server=cache-aaa1""")
FASTLY_CLASSIC = '<134><iso> cache-aaa1 logs[7]: <client> "-" "-" [<clf>] "<request>" <status> <size> <host>'

VENDORS = {
    "apache vhost_combined": written("<host>:443 " + COMBINED, "<host>:80 " + COMBINED),
    "varnishncsa": written(ABSOLUTE),
    "squid": written(SQUID),
    "squid combined": written(ABSOLUTE + " TCP_MISS:HIER_DIRECT"),
    "traffic server": written("<unix>.250 3 <client> TCP_HIT/<status> <size> <method> http://<host><uri> - NONE/- -"),
    "ingress-nginx": written(COMBINED + UPSTREAM),
    "older ingress-nginx": written(COMBINED.replace(" - - ", " - [<client>] - - ") + UPSTREAM.replace(" []", "")),
    "proxy manager": written(f'[<clf>] - 502, <status> {PROXY_MANAGER} [Sent-to web] "curl/8" "-"'),
    "proxy manager's redirects": written(f'[<clf>] {PROXY_MANAGER} "curl/8" "-"'),
    "haproxy": written(HAPROXY + '{<host>|curl} {} "<request>"'),
    "haproxy with the host second": written(HAPROXY + '{curl/8 (x; y)|<host>} {text/css} "<request>"'),
    "haproxy behind a proxy": written(HAPROXY.replace("<client>", "10.0.0.9") + '{<host>|<client>} "<request>"'),
    "haproxy with both protocols": written(HAPROXY + "{<host>} " + HTTP2, *[HAPROXY + '{<host>} "<request>"'] * 5),
    "haproxy httpslog": written(HAPROXY + '"<request>" 0/0/0/0/0 <host>/TLSv1.3/TLS_AES_128_GCM_SHA256'),
    "classic elb": written(ELB + ' "curl/8" AES TLSv1.2'),
    "alb": written(f'h2 {ELB} "curl/8" AES TLSv1.3 arn:g "Root=1" "<host>" "arn:c" 0 <iso> "forward" "-" "-" "-" T'),
    "cloudfront": w3c("", CLOUDFRONT, "\t"),
    "cloudfront as json": records(CLOUDFRONT),
    "iis": w3c(IIS_TITLE, IIS, " "),
    "iis with sites for hosts": w3c(IIS_TITLE, without(IIS, "cs-host") | {"s-sitename": "<host>"}, " "),
    "iis behind a proxy": w3c(IIS_TITLE, IIS | {"c-ip": "10.0.0.9", "cs(X-Forwarded-For)": "<client>,+10.0.0.8"}, " "),
    "caddy": records(CADDY),
    "caddy with odd headers": records(CADDY, CADDY | {"request": CADDY_REQUEST | {"headers": ODD_HEADERS}}),
    "caddy's console": written(CADDY_CONSOLE + json.dumps(CADDY_ENTRY).replace("#", "")),
    "traefik": written(COMBINED + ' 7 "<host>@docker" "http://10.1.0.2:80" 3ms'),
    "traefik json": records(TRAEFIK),
    "cloudflare unix": records(CLOUDFLARE),
    "cloudflare unixnano": records(CLOUDFLARE).replace(', "OriginIP"', '000000000, "OriginIP"'),
    "cloudflare rfc3339": records(CLOUDFLARE | {"EdgeStartTimestamp": "2024-03-09T<clock>Z"}),
    "akamai": records(AKAMAI),
    "google cloud": records(GOOGLE),
    "google cloud with the client twice": records(GOOGLE | {"jsonPayload": {"remoteIp": "<client>"}}, GOOGLE),
    "google cloud with a rate limit": records(GOOGLE | {"jsonPayload": RATE_LIMIT}),
    "azure front door": records(AZURE | {"properties": FRONT_DOOR}),
    "fastly": records(FASTLY),
    "fastly's older json": records(FASTLY).replace("request_method", "request").replace("timestamp", "time_start"),
    "fastly classic": written(FASTLY_CLASSIC).replace(" 304 0 ", ' 304 "-" '),
}
