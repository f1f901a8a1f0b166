"""The status page, in headless Chromium. With MESAGATE_SCREENSHOTS set to a folder, it leaves pictures there."""

import os
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from tests.rig.mesh import Mesh
from tests.rig.ports import free_port
from tests.rig.programs import tool
from tests.rig.sockets import text_of
from tests.rig.waiting import eventually

from ..helpers import address, echo_host, hosts, once, route
from ..tcp.ends import relayed, serving

pytestmark = once

MARKUP = "<img src=x onerror=alert(1)>"
QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


@pytest.fixture
def browser(lab):
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    for flag in ("--headless", *QUIET.split(), "--disable-sync", f"--user-data-dir={lab.folder / 'profile'}"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root otherwise
    with webdriver.Chrome(options=options, service=Service(tool("chromedriver"), port=free_port())) as driver:
        yield driver


def text(browser, selector):
    return browser.execute_script("return document.querySelector(arguments[0])?.textContent ?? ''", selector)


def look(browser, name, width, height, scheme):
    """Returns the page's background colour."""
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    if folder := os.environ.get("MESAGATE_SCREENSHOTS"):
        browser.save_screenshot(str(Path(folder) / f"{name}.png"))
    return browser.execute_script("return getComputedStyle(document.body).backgroundColor")


def test_it_shows_rates_drops_hosts_flows_and_gateways_on_any_screen(lab, browser):
    mesh, dns, game, dead = Mesh(lab, hello="300ms"), address(), address(), text_of(address())
    mesh.start("hub", networks={"game": hosts(echo_host(lab))})
    mesh.start("home", "hub")
    mesh.start("office", "hub")
    mesh.start("backup")
    networks = {"resolvers": hosts(echo_host(lab), echo_host(lab), dead, health={"send": "?", "interval": "300ms"})}
    routes = [route(dns, "resolvers", rate_limit="400/s"), route(game, "game")]
    edge = mesh.start("edge-1", "hub backup", networks=networks, routes=routes)
    edge.await_route("game")
    lab.load(text_of(dns), "--rate", 500, "--flows", 3, "--duration", "2m")
    lab.load(text_of(game), "--rate", 200, "--size", 1000, "--duration", "2m")

    browser.get(f"http://{edge.admin}/")
    eventually(lambda: "Raise it if many clients share one address" in text(browser, "#drops"))
    eventually(lambda: f"{dead}down" in text(browser, "#hosts"))
    eventually(lambda: all(name in text(browser, "#map") for name in ("edge-1", "hub", "home", "office", "% lost")))
    eventually(lambda: "game at hub" in text(browser, "#flows tbody tr") and "–" not in text(browser, "#flows"))
    eventually(lambda: browser.execute_script("return document.querySelector('polyline').points.length") > 5)
    assert text(browser, ".rate strong") not in ("0", "–")
    assert look(browser, "light", 1280, 830, "light") != look(browser, "phone", 360, 2000, "dark")
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(one => one.name)")
    assert loaded and all(name.startswith(f"http://{edge.admin}/") for name in loaded)
    assert browser.get_log("browser") == []

    edge.stop()
    eventually(lambda: "does not answer" in text(browser, "#trouble"))


def test_it_counts_tcp_connections_once_there_has_been_one(lab, browser):
    gateway, front, host = serving(lab)
    browser.get(f"http://{gateway.admin}/")
    eventually(lambda: "Sessions" in text(browser, "#rates"))
    assert "TCP" not in text(browser, "#rates")
    relayed(lab, front, host)
    eventually(lambda: "TCP connections1" in text(browser, "#rates"))


def test_names_from_configs_and_peers_stay_text(lab, browser):
    mesh, host, peer = Mesh(lab), lab.udp(), f"{MARKUP}2"
    mesh.start(peer)
    routes = [route(address(), [MARKUP, f"{MARKUP}3"])]
    gateway = mesh.start(MARKUP, mesh.address(peer), networks={MARKUP: hosts(host)}, routes=routes)
    browser.get(f"http://{gateway.admin}/")
    for part in ("#name", "#hosts", "#links", "#map", "#unreachable"):
        eventually(lambda: MARKUP in text(browser, part), part)
    assert browser.execute_script("return document.querySelectorAll('img').length") == 0
