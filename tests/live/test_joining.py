"""A hub and its sites on loopback: tokens, TLS, settings, renewal and revocation."""

import json
import socket
import ssl
import time
import tomllib

import pytest
import tomli_w

from edgehive.services.cli.joining.authority import serial_and_expiry
from edgehive.services.cli.joining.invitation import Invitation
from edgehive.services.http.fleet_tls import fleet_contexts
from edgehive.services.settings.net import free_port
from edgehive.services.settings.types import Address
from edgehive.services.settings.urls import address_of
from tests.support.joining import Box, borrows
from tests.support.origin import fetch
from tests.support.servers import program
from tests.support.traffic import unrelated_paths
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow
PATHS = unrelated_paths("joined")


def configure(box, **settings):
    path = box.folder / "edgehive.toml"
    path.write_text(tomli_w.dumps((tomllib.loads(path.read_text()) if path.exists() else {}) | settings))


@pytest.fixture(scope="module", params=["mosquitto", pytest.param("nats", marks=pytest.mark.long)])
def hub(request, origin, tmp_path_factory):
    if request.param == "mosquitto":
        program("mosquitto")
    with Box(tmp_path_factory.mktemp("hub")) as hub:
        ports = {"port": free_port(2), "public_port": free_port(3)}
        configure(hub, origin=origin.url, edges=1, policy="lru", bus={"embedded": request.param}, **ports)
        yield hub.start("up", "--public-address", "127.0.0.1")


def join(box, token):
    configure(box, public_port=free_port())
    return box.start("join", token, "--port", free_port(2))


@pytest.fixture(scope="module")
def site(hub, tmp_path_factory):
    with Box(tmp_path_factory.mktemp("site")) as site:
        site.token = hub.output_of("invite", "library")
        yield join(site, site.token)


def given(box, service):
    return tomllib.loads((box.state / f"run/{service}.toml").read_text())


def greets(address, context):
    """Whether an HTTP server at this address answers a client with this TLS context."""
    try:
        with context.wrap_socket(socket.create_connection(address, 20), server_hostname=address.host) as connection:
            connection.sendall(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
            return connection.recv(5) == b"HTTP/"
    except (ssl.SSLError, ConnectionError):
        return False


def test_each_machine_uses_its_own_edge_and_borrows_from_the_other(hub, site):
    assert sorted(site.info["pids"]) == ["edge-1", "gateway", "redis-1"]
    for taker, giver in ((site, hub), (hub, site)):
        wait_for(lambda: borrows(taker, giver, PATHS), "a sibling hit")  # noqa: B023
    for box, name in ((hub, "edge-1"), (site, "library")):
        box.fetch("/own")
        assert {box.fetch("/own", x_user_id=user).cache_status for user in range(20)} == {f"{name}; hit"}


def test_a_purge_from_either_machine_reaches_both(hub, site):
    for box in (hub, site):
        path = next(PATHS)
        assert {each.fetch(path).status for each in (hub, site)} == {200}
        box.output_of("purge", path)
        assert [each.fetch(path, cache_control="only-if-cached").status for each in (hub, site)] == [504, 504]


def test_a_site_sees_the_fleet_but_holds_none_of_the_hubs_powers(hub, site):
    def listed():
        return {each["id"] for each in json.loads(site.output_of("status", "--json"))["edges"]}

    wait_for(lambda: listed() >= {"edge-1", "library"}, "both edges to be listed")
    assert "run it on the hub" in site.run("quarantine", "edge-1").stderr
    assert "needs a hub" in site.run("invite", "ship").stderr
    assert fetch(site.info["dashboard"], "/api/v1/purge", "POST", b'{"prefixes": ["/"]}').status == 401
    kept = "".join(each.read_text() for each in (*site.state.glob("site/*"), *site.state.glob("run/*")))
    assert hub.info["admin_token"] not in kept


def test_the_hub_can_ask_a_sites_edge_about_an_object(hub, site):
    site.fetch(path := next(PATHS))
    for box in (hub, site):
        assert "library" in box.output_of("why", path)


def test_siblings_need_a_certificate_and_the_bus_speaks_tls(hub, site):
    edge = given(site, "edge-1")
    assert edge["bus"]["url"].startswith("mqtts://")
    with socket.create_connection(address_of(edge["bus"]["url"])) as connection:
        ssl.create_default_context(cafile=edge["bus"]["ca_file"]).wrap_socket(connection, server_hostname="127.0.0.1")
    port, files = Address.parse(given(hub, "edge-1")["sibling_listen"]), edge["siblings"]
    assert greets(port, fleet_contexts(files["tls_certificate"], files["ca_file"])[1])
    assert not greets(port, ssl.create_default_context(cafile=files["ca_file"]))


def test_each_kind_of_bad_token_gets_its_own_refusal(hub, site, tmp_path):
    good = Invitation.parse(hub.output_of("invite", "ferry"))
    tokens = {
        "has been used already": site.token,
        "has expired": hub.output_of("invite", "late", "--expires", "1ms"),
        "mistyped or incomplete": good.token[:-3],
        "is for another hub": Invitation(good.hub, bytes(32), good.secret).token,
        "does not know this token": Invitation(good.hub, good.fingerprint, bytes(16)).token,
        "cannot reach the hub": Invitation(good.hub._replace(port=free_port()), good.fingerprint, good.secret).token,
    }
    for cause, token in tokens.items():
        refusal = Box(tmp_path).run("join", token, "--port", free_port(2))
        assert (refusal.returncode, refusal.stderr.count("\n"), cause in refusal.stderr) == (1, 1, True), refusal.stderr


def test_rules_reach_a_site_when_the_hub_reloads(hub, site):
    site.fetch(kept := next(PATHS))
    configure(hub, cache={"rules": [{"path": "/passed/*", "bypass": True}]})
    hub.output_of("reload")
    wait_for(lambda: "fwd=bypass" in site.fetch("/passed/a").cache_status, "the rule")
    assert site.fetch(kept).cache_status == "library; hit"


def test_both_carry_on_after_a_restart_and_a_site_starts_while_its_hub_is_away(hub, site):
    site.fetch(kept := next(PATHS))
    site.stop()
    hub.stop()
    assert site.start("join").fetch(kept).cache_status == "library; hit"
    hub.start("up", "--public-address", "127.0.0.1")
    wait_for(lambda: borrows(site, hub, PATHS), "a sibling hit")


def test_certificates_are_renewed_in_use_and_a_revoked_site_is_shut_out(hub, tmp_path):
    with Box(tmp_path) as ship:
        join(ship, hub.output_of("invite", "ship"))
        configure(hub, certificate_lifetime="12s")
        hub.output_of("reload")
        pids, certificates = ship.info["pids"], [ship.state / "site/sibling.pem", hub.state / "hub/sibling.pem"]
        seen = [set(), set()]

        def outlived_the_first():
            for texts, path in zip(seen, certificates, strict=True):
                texts.add(path.read_text())
            return min(map(len, seen)) >= 6

        wait_for(outlived_the_first, "five renewals")
        for taker, giver in ((ship, hub), (hub, ship)):
            wait_for(lambda: borrows(taker, giver, PATHS), "a sibling hit")  # noqa: B023
        assert ship.info["pids"] == pids

        configure(hub, certificate_lifetime="1d")
        hub.output_of("reload")
        wait_for(lambda: serial_and_expiry(certificates[0].read_text())[1] > time.time() + 3600, "a lasting one")
        edge, port = given(ship, "edge-1"), Address.parse(given(hub, "edge-1")["sibling_listen"])
        context = fleet_contexts(edge["siblings"]["tls_certificate"], edge["siblings"]["ca_file"])[1]
        assert greets(port, context)
        assert "ok       broker" in ship.run("doctor", "--config", ship.state / "run/edge-1.toml").stdout

        hub.output_of("credentials", "revoke", "ship")
        assert not greets(port, context)
        assert "refused us" in ship.run("doctor", "--config", ship.state / "run/edge-1.toml").stdout
        assert ship.process.wait(90) == 1
        assert "has revoked the site ship" in ship.output
        assert "has revoked the site ship" in ship.run("join").stderr
        join(ship, hub.output_of("invite", "ship"))
        wait_for(lambda: borrows(ship, hub, PATHS), "a sibling hit")
