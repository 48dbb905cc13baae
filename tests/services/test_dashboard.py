"""The page in a real browser, as an operator would use it."""

import csv
import http.server
import json
import re
import signal
import socket
import threading
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import pytest
from fdanode.services.dashboard.moving import OldPorts
from playwright.sync_api import expect, sync_playwright

from fdanode.config.node import BusSettings
from tests.services.support import CARRIER, Peer, free_port
from tests.support import require_program

QUIET = ("--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync")
MARKUP = "<img src=x onerror=\"document.title='run'\"> & <b>bold</b>"
COLUMN = "([figure, name, column]) => Array.from(panels[figure].model(name).data[column])"
RANGE = "(name) => [panels[name].range('x').start, panels[name].range('x').end]"
CLIPPED = """() => [...document.querySelectorAll('body, header *, main section, h2, .service')]
    .filter((one) => one.scrollWidth > one.clientWidth + 1 && one.clientWidth
    || one.getBoundingClientRect().right > innerWidth).map((one) => one.outerHTML.slice(0, 60)
    )"""


@pytest.fixture
def page():
    chromium, errors = require_program("chromium", "chromium"), []
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=[*QUIET, "--disable-component-update"]
        )
        page = browser.new_context(viewport={"width": 1280, "height": 720}).new_page()
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        browser.close()
    assert errors == []


def start(bench, *names, port=None, **tables):
    port = port or free_port()
    bench.configure(**tables | {"dashboard": {"port": port, **tables.get("dashboard", {})}})
    services = {name: bench.serve(name) for name in (*names, "dashboard")}
    bench.status("dashboard", lambda body: f":{port}/" in body["detail"])
    return f"http://127.0.0.1:{port}/", services


@contextmanager
def other_site(port=0):
    class Nothing(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

    with http.server.ThreadingHTTPServer(("127.0.0.1", port), Nothing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def post(url, body=b"", **headers):
    try:
        reply = urllib.request.urlopen(urllib.request.Request(url, body, headers))
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, reply.read().decode()


def test_the_page_is_an_instrument(bench, page):
    emitter = {"frequency_hz": CARRIER + 2.5e6, "bandwidth_hz": 4e5}
    target = {"range_m": 15e3, "velocity_mps": -40, "snr_db": 10}
    scene = {"emitters": [emitter], "targets": [target]}
    url, services = start(bench, "sensing", "design", "processing", scene=scene)
    requests, state = [], page.locator("#state")
    page.on("request", lambda request: requests.append(request.url))
    bench.working()
    page.goto(url)
    expect(state).to_have_text("NO RADIO")
    expect(page.locator("#badges")).to_contain_text("SIMULATED ECHOES")
    expect(page.locator("#reason")).to_contain_text(re.compile(r"sidelobe -\d.* mainlobe \d"))
    expect(page.locator("[data-figure=plan] h2")).to_contain_text("1 simulated track")
    # At 10 GHz and 256 µs, speeds fold every 58.5 m/s.
    folded = page.locator("[data-figure=range-doppler] .note")
    expect(folded).to_contain_text(re.compile(r"every 58\.5 m/s.* at -[34]\d.* at \+1[89]"))
    expect(page.locator("#neighbours")).to_contain_text("10002.5 MHz")

    page.click("#freeze")
    spectrum = page.locator("[data-figure=spectrum]")
    expect(spectrum.locator(".age")).to_contain_text(re.compile("Frozen at|Old"))
    levels = page.evaluate(COLUMN, ["spectrum", "line", "y"])
    assert page.evaluate(COLUMN, ["spectrum", "occupied", "left"]) == [
        pytest.approx(10_002.3, abs=0.03)
    ]

    def at(mhz):
        box = spectrum.locator(".chart").bounding_box()
        across = page.evaluate("(x) => panels.spectrum.view.frame.x_scale.compute(x)", mhz)
        return box["x"] + across, box["y"] + box["height"] / 3

    page.mouse.move(*at(10_002.5))
    mhz, level = map(float, re.findall(r"-?[\d.]+", spectrum.locator(".value").text_content()))
    assert mhz == pytest.approx(10_002.5, abs=0.03) and level > min(levels) + 15
    with page.expect_download() as saved:
        spectrum.get_by_text("CSV").click()
    head, *rows = csv.reader(saved.value.path().read_text("utf-8-sig").splitlines())
    assert "simulated" in head[-1] and [float(row[1]) for row in rows] == levels
    with page.expect_download() as saved:
        spectrum.get_by_text("PNG").click()
    assert saved.value.path().read_bytes().startswith(b"\x89PNG")

    left, right = at(10_002), at(10_003)
    # On a busy machine the move can come so late that the drag passes for a long press.
    while spectrum.get_by_text("Unzoom").is_hidden():
        page.mouse.move(*left)
        page.mouse.down()
        page.mouse.move(*right, steps=4)
        page.mouse.up()
    page.click("#freeze")
    page.wait_for_function(
        "(was) => panels.spectrum.model('line').data.y.some((y, i) => y !== was[i])", arg=levels
    )
    for name in ("spectrum", "waterfall"):
        assert page.evaluate(RANGE, name) == pytest.approx([10_002, 10_003], abs=0.05)
    spectrum.get_by_text("Unzoom").click()
    assert page.evaluate(RANGE, "waterfall") == [10_000, 10_006]

    page.click("#mute")
    expect(page.locator("#reason")).to_contain_text("muted by the dashboard")
    for width, height in ((360, 640), (1280, 720)):
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(f"() => ({CLIPPED})().length === 0")
        for part in ("#state", "#reason", "#cure", "#resume"):
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
    expect(page.locator("[data-figure=plan]")).to_have_class("old")
    expect(page.locator("[data-figure=plan] h2")).to_contain_text("0 simulated tracks")
    page.click("#resume")
    page.get_by_text("Stay muted").click()
    assert not any(request.endswith("/resume") for request in requests)
    page.click("#resume")
    page.locator("dialog").get_by_text("Resume", exact=True).click()
    expect(state).to_have_text("NO RADIO")

    services["sensing"].terminate()
    services["sensing"].wait()
    expect(spectrum.locator(".age")).to_contain_text(re.compile(r"Old: from .* s ago"))
    peer = bench.closing(Peer(bench.address("sensing")))
    while MARKUP not in page.locator("#reason").text_content():
        peer.sweep(observed=(), outage=MARKUP)
    assert page.locator("header img, header b").count() == 0
    assert all(request.startswith((url, "data:", "blob:")) for request in requests)


def test_the_state_is_true_through_stalls_and_comes_back_by_itself(bench, page):
    radio, done = bench.closing(Peer(bench.address("radio"))), threading.Event()
    air = {"state": "transmitting", "reason": "on air", "design_id": "a-1"}

    def beat():
        while not done.wait(0.1):
            radio.send(
                "status", {"service": "radio", "pid": 1, "state": "ok", "detail": "", "air": air}
            )

    beating = threading.Thread(target=beat)
    beating.start()
    try:
        url, services = start(bench)
        page.route("**/{bokeh,page}.js", lambda route: route.abort())
        page.goto(url)
        state = page.locator("#state")
        expect(state).to_have_text("TRANSMIT")
        page.evaluate(
            "() => { window.seen = new Set(); new MutationObserver(() => seen.add(document.title))"
            ".observe(byId('state'), { childList: true }); }"
        )
        services["dashboard"].send_signal(signal.SIGSTOP)
        expect(state).to_have_text("NO DATA")
        services["dashboard"].send_signal(signal.SIGCONT)
        expect(state).to_have_text("TRANSMIT")
        assert not any("MUTED" in word for word in page.evaluate("() => [...seen]"))
        page.unroute("**/{bokeh,page}.js")
        expect(page.locator("[data-figure=spectrum] .age")).to_have_text("Nothing has come yet")

        services["dashboard"].kill()
        services["dashboard"].wait()
        # Another program has the old port when the node comes back, and leaves it later.
        with other_site(urlsplit(url).port):
            expect(page.locator("#reason")).to_contain_text("Another program")
            expect(page.locator("#mute")).to_be_hidden()
            moved, _ = start(bench)
        expect(page.locator("#badges")).to_have_text(f"MOVED TO PORT {urlsplit(moved).port}")
        expect(state).to_have_text("TRANSMIT")
        expect(page.locator("#mute")).to_be_visible()
        assert page.url == url
    finally:
        done.set()
        beating.join()
    expect(state).to_have_text("UNKNOWN")
    expect(page.locator("#cure")).to_contain_text("may be transmitting")


def test_another_site_can_give_no_order(bench, page):
    url, _ = start(bench, "design")
    bench.status("design", lambda body: True)
    with other_site() as port:
        page.goto(f"http://127.0.0.1:{port}/")
        for options in ({"mode": "no-cors"}, {}, {"headers": {"X-Fdanode": "1"}}):
            page.evaluate(
                "([url, options]) => fetch(url, { method: 'POST', ...options }).catch(() => 0)",
                [url + "mute", options],
            )
    own = {"X-Fdanode": "1"}
    for headers in ({}, own | {"Origin": "http://elsewhere.example"}, own | {"Host": "a.example"}):
        assert post(url + "mute", **headers)[0] == post(url + "resume", **headers)[0] == 403
    assert post(url + "service.py", None)[0] == 404
    assert post(url, None, Host="elsewhere.example")[0] == 403
    assert bench.status("design", lambda body: True, time.monotonic())["mute"] is None

    assert post(url + "mute", **own)[0] == 200
    mute = None
    while mute is None:
        mute = json.loads(post(url + "air.json", None)[1])["mute"]
    proxied = post(url + "resume", mute["id"].encode(), **own, Forwarded="for=unknown")
    assert proxied[0] == 403 and "dashboard.remote_resume" in proxied[1]
    assert post(url + "resume", b"an earlier mute", **own)[0] == 409
    assert bench.status("design", lambda body: True, time.monotonic())["mute"]["id"] == mute["id"]


def test_an_old_port_is_held_through_restarts_for_as_long_as_a_page_asks(tmp_path, monkeypatch):
    monkeypatch.setenv("FDANODE_STATE_DIR", str(tmp_path))
    ports = [free_port() for _ in range(3)]
    for port in ports:
        held = {}

        def serve(stack, listener, held=held):
            held[listener.getsockname()[1]] = stack.enter_context(listener)

        with ExitStack() as stack, socket.create_server(("127.0.0.1", port)) as listener:
            old, now = OldPorts(stack, BusSettings(), listener, serve), time.monotonic()
            old.tend(now)
            if port == ports[2]:
                old.asked(ports[0], now + 60)
                old.tend(now + 120)
                assert [held[each].fileno() >= 0 for each in ports[:2]] == [True, False]


def test_the_frequency_axes_suit_a_low_span(bench, page):
    array = {"carrier_hz": 40e3, "frequency_increment_hz": 1e3}
    url, _ = start(bench, array=array, processing={"pulse_interval_s": 1.0})
    page.goto(url)
    page.wait_for_function("() => typeof shown !== 'undefined' && shown")
    for name in ("spectrum", "interference"):
        assert page.evaluate("(name) => panels[name].label('x')", name) == "Frequency (kHz)"
        assert page.evaluate(RANGE, name) == pytest.approx([40, 46])
