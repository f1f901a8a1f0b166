"""Chromium and quic-go, and a NAT to put in front of them."""

import contextlib
import http.client
import json
import os
import threading

import pytest
from selenium import webdriver
from selenium.common import WebDriverException
from selenium.webdriver.chrome.service import Service

from tests.rig.ports import free_port
from tests.rig.programs import tool
from tests.rig.sockets import Udp, ready, text_of
from tests.rig.waiting import PATIENCE

from .helpers import address
from .quic import credentials, fingerprint, resolving

CADDY = os.environ.get("MESAGATE_CADDY")
needs_caddy = pytest.mark.skipif(
    not CADDY, reason="needs MESAGATE_CADDY, the path of a recent Caddy, as its quic-go client"
)


class Nat:
    """Gives each client a port of its own towards `front`. It loses the requests with the numbers in `losing`."""

    def __init__(self, lab, front, losing=()):
        self._front, self._losing = front, losing
        self._near = lab.udp()
        self.address = self._near.address
        self.clients = set()
        self.requests, self.replies = [], []
        self._ports = {}
        self._done = threading.Event()
        self._sockets = lab.enter_context(contextlib.ExitStack())
        thread = threading.Thread(target=self._forward)
        thread.start()
        lab.callback(thread.join)
        lab.callback(self._done.set)

    def rebind(self):
        """Forgets all ports, so that each client gets a new one with its next datagram."""
        self._ports = {}

    def connections(self):
        """The connection ids that servers have chosen in their handshakes."""
        return {source_id(reply) for reply in list(self.replies) if is_initial(reply)}

    def _forward(self):
        while not self._done.is_set():
            ports = self._ports
            clients = {port: client for client, port in ports.items()}
            for one in ready([self._near, *clients], 0.05):
                data, source, _ = one.receive()
                if one is self._near:
                    self._pass_on(data, source)
                elif ports is self._ports:
                    self.replies.append(data)
                    self._near.send(data, clients[one])

    def _pass_on(self, request, client):
        ports = self._ports
        if client not in ports:
            ports[client] = self._sockets.enter_context(contextlib.closing(Udp(port=0)))
        self.clients.add(client)
        self.requests.append(request)
        if len(self.requests) not in self._losing:
            ports[client].send(request, self._front)


def is_initial(datagram):
    return datagram[0] & 0xB0 == 0x80


def source_id(long_header):
    length_at = 6 + long_header[5]
    return long_header[length_at + 1 : length_at + 1 + long_header[length_at]]


class Chromium:
    """A browser that speaks only QUIC, and finds every name below .test at 127.0.0.1 and no other name at all."""

    def __init__(self, lab):
        options = webdriver.ChromeOptions()
        options.binary_location = tool("chromium")
        for flag in (
            *"--headless --no-sandbox --disable-gpu --no-first-run --disable-sync".split(),
            *"--disable-background-networking --disable-component-update --origin-to-force-quic-on=*".split(),
            f"--user-data-dir={lab.folder / 'profile'}",
            "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND",
            f"--ignore-certificate-errors-spki-list={fingerprint(lab)}",
        ):
            options.add_argument(flag)
        service = Service(tool("chromedriver"), port=free_port())
        self.driver = lab.enter_context(webdriver.Chrome(options=options, service=service))

    def open(self, name, front):
        """The label of the server that the name leads to, or None if the handshake takes more than four seconds."""
        with contextlib.suppress(WebDriverException):
            self.driver.get(f"https://{name}:{front[1]}/who")
            return self.driver.execute_script("return location.protocol == 'https:' ? document.body.textContent : null")

    def ask_again(self):
        return self.driver.execute_script("return fetch('/who', {cache: 'no-store'}).then(page => page.text())")


def start_caddy(lab, server, wrapper=(), **apps):
    """It asks nobody for a certificate, installs none, has no admin endpoint, and keeps its files in the lab."""
    apps["http"] = {"servers": {"only": {**server, "automatic_https": {"disable": True}}}}
    config = {"admin": {"disabled": True, "config": {"persist": False}}, "apps": apps}
    file = lab.file(f"caddy-{server['listen'][0]}.json", json.dumps(config))
    homes = [f"{name}={lab.folder}" for name in ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")]
    program = lab.start(*wrapper, "env", *homes, CADDY, "run", "--config", file)
    lab.callback(program.process.kill)  # or it would wait for the connections that are still open
    program.await_log("serving initial configuration")
    return program


class QuicGoServer:
    """Answers with its label. It hands out connection ids so early that quic-go never uses that of the handshake."""

    def __init__(self, lab, label):
        self.text = text_of(address())
        key, certificate = map(str, credentials(lab))
        server = {
            "listen": [self.text],
            "protocols": ["h3"],
            "tls_connection_policies": [{"certificate_selection": {"any_tag": ["ours"]}}],
            "routes": [{"handle": [{"handler": "static_response", "body": label}]}],
        }
        files = [{"key": key, "certificate": certificate, "tags": ["ours"]}]
        start_caddy(lab, server, tls={"certificates": {"load_files": files}})


class QuicGo:
    """Caddy as a proxy from HTTP/1 to HTTP/3. It keeps a connection to each name, and all of them share one socket."""

    def __init__(self, lab, front, names):
        self._port = free_port()
        proxy = {
            "handler": "reverse_proxy",
            "upstreams": [{"dial": f"{{http.request.host}}:{front[1]}"}],
            "transport": {"protocol": "http", "versions": ["3"], "tls": {"insecure_skip_verify": True}},
        }
        server = {"listen": [f"127.0.0.1:{self._port}"], "routes": [{"handle": [proxy]}]}
        self.program = start_caddy(lab, server, resolving(lab, names, front[0]))

    def ask(self, name, path="/who", patience=PATIENCE):
        """The label of the server that the name leads to, or None if the request fails."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=patience)) as proxy:
            with contextlib.suppress(TimeoutError):
                proxy.request("GET", path, headers={"Host": name})
                response = proxy.getresponse()
                return response.read().decode() if response.status == 200 else None
