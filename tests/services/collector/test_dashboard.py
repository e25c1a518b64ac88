"""The page's states, on a real collector that hears scripted services."""

import pytest
from playwright.sync_api import expect

from edgehive.wire.metrics import Meter, Source
from edgehive.wire.topics import MAIN, METRICS, TRAINING, Role
from edgehive.wire.v1.training_pb2 import RoundSummary, SiteStanding, TrainingStatus
from tests.support.browser import chromium, open_page
from tests.support.collector import CollectorProcess, Voices
from tests.support.servers import Broker
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def broker(tmp_path):
    with Broker("nats", tmp_path / "broker") as server:
        yield server


@pytest.fixture
def collector(broker, tmp_path):
    """Each test has its own, since a collector remembers all that it has heard."""
    with CollectorProcess(broker, tmp_path, origin="http://127.0.0.1:9") as process:
        wait_for(lambda: process.status()["bus"], "the collector to join the bus")
        yield process


@pytest.fixture
def page(browser, collector):
    with open_page(browser, collector.url, viewport={"width": 320, "height": 700}, color_scheme="dark") as opened:
        yield opened


def test_an_empty_fleet_says_so(page):
    expect(page.get_by_role("status").first).to_have_text("Live")
    for words in ("no requests yet", "No edge has reported yet", "The aggregator has not reported", "No injector runs"):
        expect(page.get_by_text(words)).to_be_visible()


@pytest.fixture
def voices(broker, page):
    """They have spoken as one edge and an aggregator, and the page shows the figures since the start."""
    with Voices(broker) as scripted:
        introduce(scripted)
        page.get_by_text("Since the start").click()
        yield scripted


def introduce(voices):
    meter = Meter()
    meter.served(Source.LOCAL, 0, 0, 400)
    meter.served(Source.PEER, 0, 0, 350)
    meter.served(Source.ORIGIN, 0, 0, 250)
    meter.counters.update({"shadow.requests": 1000, "shadow.hits": 500})
    meter.labels["policy"] = MARKUP
    voices.arrive("edge-1")
    voices.say(METRICS[Role.EDGE], "edge-1", meter.report())
    rounds = [RoundSummary(number=number, loss=1 / number, accepted=3) for number in (1, 2, 4)]
    standing = SiteStanding(site="edge-1", suspect=True, reasons=[MARKUP + "w" * 150])
    voices.say(TRAINING, MAIN, TrainingStatus(round=4, task="t", notice=MARKUP, recent=rounds, sites=[standing]))


def test_figures_are_compared_honestly_and_words_stay_text_on_a_phone(page, voices):
    expect(page.locator("#hit-rate")).to_have_text("75.0%")
    expect(page.locator("#versus-local-gain")).to_have_text("\N{MINUS SIGN}10.0 points")
    expect(page.locator("#versus-both-gain")).to_have_text("+25.0 points")
    expect(page.get_by_text(MARKUP)).to_have_count(4)
    page.set_viewport_size({"width": 1200, "height": 700})
    page.locator("#loss").press("End")
    page.locator("#loss").press("Escape")
    page.set_viewport_size({"width": 320, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_origins_links_storage_and_the_gains_of_learning_are_shown(page, voices):
    meter, backend = Meter(2), "default|http://127.0.0.1:9"
    meter.counters.update({"bytes.local": 600, "bytes.origin": 400, "shadow.bytes": 1000, "shadow.hit_bytes": 450})
    meter.counters.update({"prefetches_used.sequence": 30, "prefetches_wasted.successors": 10})
    meter.gauges |= {"origin_up.default": 0, f"backend_up.{backend}": 0, "store_full": 1, "fallback.lru": 0.6}
    meter.gauges |= {"link_up.edge-1": 1, "link_delay_seconds.edge-1": 0.012, "link_bytes_per_second.edge-1": 2048}
    meter.labels[f"backend_cause.{backend}"] = MARKUP
    voices.arrive("edge-2")
    voices.say(METRICS[Role.EDGE], "edge-2", meter.report())
    expect(page.locator("#banners")).to_contain_text(f"The origin is down at edge-2. http://127.0.0.1:9: {MARKUP}.")
    expect(page.locator("#banners")).to_contain_text("The disk is full at edge-2.")
    expect(page.locator("#origins tbody")).to_contain_text(f"Down at edge-2: {MARKUP}")
    expect(page.locator("#links td")).to_have_text(["edge-2 → edge-1", "12 ms", "2.0 KiB/s", "Up"])
    expect(page.locator("#edges")).to_contain_text("falling back to LRU (60%)")
    expect(page.locator("#versus-bytes-gain")).to_have_text("+15.0 points")
    expect(page.locator("#prefetch-used-note")).to_have_text("75% of prefetches")
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_the_keyboard_reads_a_chart_and_signs_in(page, collector, voices):
    expect(page.locator("#loss .line")).to_have_count(1)
    page.locator("#loss").press("Home")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#loss output")).to_contain_text("Loss 0.5")

    rounds = [RoundSummary(number=number, loss=1 - number / 10, accepted=3) for number in (1, 2, 4, 5)]
    voices.say(TRAINING, MAIN, TrainingStatus(round=5, task="forecast", recent=rounds))
    expect(page.locator("#training-title")).to_have_text("Forecast error")
    expect(page.locator("#loss svg")).to_contain_text("round 5")
    page.locator("#loss").press("End")
    expect(page.locator("#loss output")).to_contain_text("Error 50.0%, lately 70.0%")

    page.get_by_label("Path or URL").fill("/" + MARKUP)
    page.get_by_role("button", name="Purge").press("Enter")
    expect(page.get_by_label("Admin token")).to_be_focused()
    page.keyboard.type(collector.token + "\n")
    expect(page.locator("#url-result")).to_contain_text(f"Purged /{MARKUP}.")


def test_the_api_reference_shows_routes_and_nothing_was_loaded_from_outside(page, collector, voices):
    page.get_by_label("Path or URL").fill("/a")
    page.get_by_role("button", name="Purge").click()
    expect(page.get_by_label("Admin token")).to_be_focused()
    page.keyboard.type(collector.token + "\n")
    expect(page.locator("#url-result")).to_contain_text("Purged /a.")
    page.get_by_role("link", name="API").click()
    page.get_by_text("/api/v1/status", exact=True).click()
    page.get_by_role("link", name="Status", exact=True).click()
    expect(page.get_by_text("The ids of the sites that look hostile.")).to_be_visible()
    page.get_by_role("link", name="Dashboard").click()
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()
    assert page.problems == []
    assert [url for url in page.loaded if not url.startswith(collector.url)] == []


def test_a_lost_broker_and_a_lost_collector_are_told_apart_and_recovered_from(page, collector, broker, voices):
    expect(page.locator("#requests")).to_have_text("1,000")
    broker.kill()
    expect(page.get_by_text("The collector has lost the broker.")).to_be_visible()
    collector.kill()
    expect(page.get_by_text("The collector cannot be reached.")).to_be_visible()
    for period in ("Last 30 s", "Since the start"):
        page.get_by_text(period).click()
        assert page.locator("#link").inner_text() == "Disconnected"
    broker.start()
    collector.start()
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#requests")).to_have_text("1,000")
