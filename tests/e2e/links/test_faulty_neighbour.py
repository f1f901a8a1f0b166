"""A neighbour with a valid identity tries what its limits forbid. Its Noise IK is the dissononce library's."""

import base64
import hashlib
import json
import struct

import pytest
from dissononce.cipher.chachapoly import ChaChaPolyCipher
from dissononce.dh.x25519.x25519 import PrivateKey, PublicKey, X25519DH
from dissononce.hash.sha256 import SHA256Hash
from dissononce.processing.handshakepatterns.interactive.IK import IKHandshakePattern
from dissononce.processing.impl.cipherstate import CipherState
from dissononce.processing.impl.handshakestate import HandshakeState
from dissononce.processing.impl.symmetricstate import SymmetricState

from tests.rig.identities import TrustedMesh, make_identity
from tests.rig.sockets import eventual_round_trip, round_trip
from tests.rig.waiting import eventually

from ..helpers import address, hosts, route
from . import python_gateway as link
from .python_gateway import CONTROL, DATA, INITIATION, ROUTING, siphash, text

GATEWAY, NETWORK = 0, 1
OWN_ID = link.GATEWAY_ID


def key_bytes(line):
    return base64.b64decode(line.partition(":")[2])


class Mallory(link.PythonGateway):
    """Speaks version 1 to the gateway `hub`, under whatever name and id it is given."""

    def __init__(self, lab, mesh, name="mallory", gateway=OWN_ID):
        super().__init__(lab, mesh)
        self.daemon, self.name, self.gateway = ("127.0.0.1", mesh.port("hub")), name, gateway
        make_identity(lab, "mallory.id")
        self.pair = X25519DH().generate_keypair(PrivateKey(key_bytes((lab.folder / "mallory.id").read_text())))
        self.hub_key = PublicKey(key_bytes(make_identity(lab, "hub.id")))

    def tag(self, frame, sender):
        key = hashlib.sha256(b"mesagate link tag" + X25519DH().dh(self.pair, self.hub_key) + sender.data).digest()
        return siphash(hashlib.sha256(frame).digest(), key[:16]).to_bytes(8, "big")

    def _begin(self, attempt, initiator):
        self.attempt, self.initiator = attempt, initiator
        self.noise = HandshakeState(SymmetricState(CipherState(ChaChaPolyCipher()), SHA256Hash()), X25519DH())
        remote = self.hub_key if initiator else None
        self.noise.initialize(IKHandshakePattern(), initiator, b"mesagate link\1" + attempt, s=self.pair, rs=remote)
        assert self.noise.protocol_name == "Noise_IK_25519_ChaChaPoly_SHA256"

    def _write(self, frame_type, serial):
        incarnation = self.udp.port
        payload = struct.pack(">BQQQ", link.DIAL, serial, self.gateway, incarnation) + text(self.name.encode())
        message = bytearray()
        self._split(self.noise.write_message(payload.ljust(link.HANDSHAKE_PAYLOAD_BYTES, b"\0"), message))
        trailer = struct.pack(">QQ", incarnation, serial) if frame_type == INITIATION else b""
        frame = bytes([1, frame_type]) + self.attempt + message + trailer
        return frame + self.tag(frame, self.pair.public)

    def _read(self, frame):
        assert frame[-8:] == self.tag(frame[:-8], self.hub_key)
        payload = bytearray()
        self._split(self.noise.read_message(frame[6 : -24 if frame[1] == INITIATION else -8], payload))
        assert self.noise.rs.data == self.hub_key.data and payload[25:29] == text(b"hub")
        _, _, self.daemon_id, _ = struct.unpack_from(">BQQQ", payload)

    def join(self):
        """Brings the link up for a minute, and announces itself."""
        link.dial(self)
        hellos = b"".join(b"\x00" + text(struct.pack(">HHI", seqno, 60000, 0)) for seqno in (0, 1))
        self.send(self.seal(CONTROL, ROUTING + hellos + b"\x01" + text(struct.pack(">HII", 96, 0, 1))))
        self.announce(self.gateway, GATEWAY, self.name)

    def announce(self, origin, kind, name):
        """With the best metric, and a sequence number ahead of everyone's."""
        update = struct.pack(">QB", origin, kind) + text(name.encode()) + struct.pack(">HHH", 1000, 0, 6000)
        self.send(self.seal(CONTROL, ROUTING + b"\x02" + text(update)))

    def learn(self):
        """The origin of each name in the next routing packet that has any."""

        def updates():
            packet, found = self.await_control(ROUTING), {}
            while packet:
                if packet[0] == 2:
                    found[packet[12 : 12 + packet[11]].decode()] = int.from_bytes(packet[2:10], "big")
                packet = packet[2 + packet[1] :]
            return found

        return eventually(updates, "routes")

    def send_record(self, record):
        self.send(self.seal(DATA, struct.pack(">H", len(record)) + record))

    def request(self, to, network, payload, origin=OWN_ID):
        envelope = struct.pack(">BBBBQQQQIHH", 64, 0, 0, 1, to, origin, 7, siphash(network.encode()), 60000, 0xFFFF, 0)
        self.send_record(envelope + 2 * (text(bytes([127, 0, 0, 1])) + struct.pack(">H", self.udp.port)) + payload)

    def reply(self, to, flow, payload, origin=OWN_ID):
        self.send_record(struct.pack(">BBBBQQQ", 64, 0, 1, 1, to, origin, flow) + payload)


class Scene:
    """far ── core ── hub ── mallory. The hub has a flow to `payroll`, which `far` offers. Mallory knows all the ids."""

    def __init__(self, lab):
        self.mesh = mesh = TrustedMesh(lab, hello="500ms")
        self.logs, self.payroll, self.client = lab.udp(), lab.udp(), lab.udp()
        self.to_payroll, self.to_game = address(), address()
        self.hub = lab.gateway(self.config(offers=["game"], reaches=["logs"]))
        lab.gateway(mesh.trusting("core", {"hub": mesh.entry("hub", dial=True), "far": mesh.entry("far")}))
        self.far = mesh.guest("far", "core", networks={"payroll": hosts(self.payroll), "logs": hosts(self.logs)})
        self.source = eventual_round_trip(self.client, self.to_payroll, self.payroll)
        self.mallory = Mallory(lab, mesh)
        self.mallory.join()
        self.hub.await_gateway("mallory")
        self.far.await_gateway("mallory")
        self.ids = {}
        eventually(lambda: self.ids.update(self.mallory.learn()) or {"hub", "core", "far", "logs"} <= set(self.ids))

    def config(self, **limits):
        trust = {"core": self.mesh.entry("core"), "mallory": self.mesh.entry("mallory", **limits)}
        return self.mesh.trusting("hub", trust, routes=[route(self.to_payroll, "payroll"), route(self.to_game, "game")])

    def refused_routes(self):
        return sum(one["refused_routes"] for one in self.hub.status()["links"])

    def expect_no_harm(self):
        for one in (self.payroll, self.client):
            assert b"forged" not in [received.data for received in one.drain()]
        assert round_trip(self.client, self.to_payroll, self.payroll) == self.source


@pytest.fixture
def scene(lab):
    return Scene(lab)


def test_the_daemon_as_initiator(lab):
    mesh = TrustedMesh(lab, hello="1s")
    mallory = Mallory(lab, mesh)
    hub = lab.gateway(mesh.trusting("hub", {"mallory": mesh.entry("mallory", address=mallory.udp.text)}))
    mallory.read_initiation(mallory.receive(INITIATION))
    mallory.send(mallory.response())
    mallory.await_control(link.PING)
    mallory.send(mallory.seal(CONTROL, link.PONG))
    eventually(lambda: link.neighbours(hub) == ["mallory"], "the link")


def test_it_neither_learns_nor_reaches_other_networks(scene):
    mallory, far = scene.mallory, scene.ids["far"]
    assert "payroll" not in {**scene.ids, **mallory.learn()}
    mallory.request(far, "payroll", b"forged")
    mallory.request(far, "payroll", b"forged", origin=scene.ids["core"])
    mallory.request(far, "logs", b"forged", origin=scene.ids["hub"])
    mallory.request(far, "logs", b"allowed")
    request = scene.logs.receive()
    assert request.data == b"allowed"
    scene.hub.await_dropped("denied", 3)
    scene.hub.await_log("denying datagrams on the link to mallory: it sends to a network")
    scene.expect_no_harm()

    # The exit does not know of the narrower limit, and its server goes on sending.
    scene.logs.send(b"answer", request.source)
    assert mallory.open(mallory.receive(DATA)).endswith(b"answer")
    assert scene.hub.reload(scene.config(offers=[], reaches=[]))
    scene.logs.send(b"too late", request.source)
    scene.hub.await_dropped("denied", 4)


def test_it_cannot_announce_other_names_or_gateways(scene):
    ids = scene.ids
    forbidden = [(OWN_ID, NETWORK, "payroll"), (OWN_ID, GATEWAY, "alias"), (ids["far"], NETWORK, "game")]
    forbidden += [(ids[name], GATEWAY, name) for name in ("hub", "core", "far")]
    forbidden += [(99, GATEWAY, name) for name in ("hub", "core", "far", "mallory")] + [(ids["far"], GATEWAY, "other")]
    for announcement in (*forbidden, (OWN_ID, NETWORK, "game")):
        scene.mallory.announce(*announcement)
    assert scene.hub.await_route("game")["gateway"] == "mallory"
    assert scene.refused_routes() == len(forbidden)
    next_hops = sorted((one["gateway"], one["next_hop"]) for one in scene.hub.status()["gateways"])
    assert next_hops == [("core", "core"), ("far", "core"), ("mallory", "mallory")]
    scene.expect_no_harm()


def test_it_cannot_shake_hands_under_another_name_or_use_another_id(lab, scene):
    renamed = Mallory(lab, scene.mesh, name="core")
    renamed.send(renamed.initiation())
    assert "under the name 'mallory'" in json.dumps(eventually(lambda: scene.hub.status()["refused_keys"]))
    assert not renamed.udp.drain()

    for count, victim in enumerate(("core", "far"), 1):
        double = Mallory(lab, scene.mesh, gateway=scene.ids[victim])
        double.join()
        eventually(lambda count=count: scene.refused_routes() == count, "its route to be refused")
        double.request(scene.ids["far"], "logs", b"forged", origin=scene.ids[victim])
        scene.hub.await_dropped("denied", count)
    scene.expect_no_harm()


def test_a_static_route_gives_it_nothing_outside_its_offers(lab, scene):
    assert scene.hub.reload({**scene.config(offers=["game"]), "networks": {"payroll": {"via": "mallory"}}})
    dropped = scene.hub.dropped("no_host")
    lab.udp().send(b"salary", scene.to_payroll)
    scene.hub.await_dropped("no_host", dropped + 1)


def test_it_answers_its_own_flows_and_no_others(scene):
    mallory, hub = scene.mallory, scene.ids["hub"]
    mallory.announce(OWN_ID, NETWORK, "game")
    scene.hub.await_route("game")
    scene.client.send(b"move", scene.to_game)
    own = int.from_bytes(mallory.open(mallory.receive(DATA))[22:30], "big")
    others = [own - 256 * back for back in range(1, 21) if own > 256 * back]  # Sessions are numbered in turn.
    for flow in others:
        mallory.reply(hub, flow, b"forged")
        mallory.reply(hub, flow, b"forged", origin=scene.ids["far"])
    mallory.reply(hub, own, b"answer")
    eventually(lambda: (got := scene.client.receive().data) == b"answer" or got == b"forged" and pytest.fail("forged"))
    scene.hub.await_dropped("denied", len(others))
    scene.hub.await_dropped("unwanted_reply")
    scene.expect_no_harm()


def test_its_forged_replies_keep_no_session_alive(lab, scene):
    mallory, config = scene.mallory, scene.config(offers=["game"], reaches=["logs"])
    mallory.announce(OWN_ID, NETWORK, "game")
    scene.hub.await_route("game")
    scene.client.send(b"move", scene.to_game)
    own = int.from_bytes(mallory.open(mallory.receive(DATA))[22:30], "big")
    config["routes"][0]["idle"] = "2s"
    assert scene.hub.reload(config)
    round_trip(lab.udp(), scene.to_payroll, scene.payroll)

    def only_its_own_is_left():
        mallory.reply(scene.ids["hub"], own + 256, b"forged")
        return scene.hub.sessions() == 1

    eventually(only_its_own_is_left, "the other sessions to end")
    assert scene.hub.dropped("unwanted_reply") > 0
