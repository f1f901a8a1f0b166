"""A second implementation of docs/link-protocol.md, whose Noise is the dissononce library's."""

import base64
import ctypes
import struct

from dissononce.cipher.chachapoly import ChaChaPolyCipher
from dissononce.dh.x25519.x25519 import X25519DH
from dissononce.hash.sha256 import SHA256Hash
from dissononce.processing.handshakepatterns.interactive.NN import NNHandshakePattern
from dissononce.processing.impl.cipherstate import CipherState
from dissononce.processing.impl.handshakestate import HandshakeState
from dissononce.processing.impl.symmetricstate import SymmetricState
from dissononce.processing.modifiers.psk import PSKPatternModifier

from tests.rig.waiting import eventually


HANDSHAKE_VERSION = 1
DATA, CONTROL, INITIATION, RESPONSE = range(4)
PING, PONG, ROUTING, GOODBYE, HELLO, MTU_PROBE, MTU_ACK, FEEDBACK = (bytes([kind]) for kind in range(8))
PATH = 0x0A0B0C0D
DIAL = 0
GATEWAY_ID, INCARNATION = 0x1122334455667788, 0x99AABBCCDDEEFF00
HANDSHAKE_PAYLOAD_BYTES = 96
CONTROL_NONCES = 1 << 62
SODIUM = ctypes.CDLL("libsodium.so.23")


def siphash(message, key=bytes(16)):
    result = ctypes.create_string_buffer(8)
    SODIUM.crypto_shorthash_siphash24(result, message, ctypes.c_ulonglong(len(message)), key)
    return int.from_bytes(result.raw, "little")


def text(content):
    return bytes([len(content)]) + content


class PythonGateway:
    """One end of a line. It makes and reads frames, and the tests decide which of them to send."""

    def __init__(self, lab, mesh):
        self.udp = lab.udp()
        self.daemon = ("127.0.0.1", mesh.port("daemon"))
        self.psk = base64.b64decode((lab.folder / mesh.key_file).read_text().removeprefix("mesagate1:"))
        self.version = 1
        self.counters = {DATA: 0, CONTROL: 0}

    def send(self, frame):
        self.udp.send(frame, self.daemon)

    def receive(self, frame_type):
        """The next frame of this type. Others are skipped."""

        def arrived():
            return next((one.data for one in iter(self.udp.poll, None) if one.data[1] == frame_type), None)

        frame = eventually(arrived, f"a frame of type {frame_type}")
        assert frame[0] == (self.version if frame_type in (DATA, CONTROL) else HANDSHAKE_VERSION)
        return frame

    def initiation(self):
        self._begin(b"\x01\x02\x03\x04", initiator=True)
        return self._write(INITIATION, serial=1)

    def read_initiation(self, frame):
        self._begin(frame[2:6], initiator=False)
        self._read(frame)

    def response(self):
        return self._write(RESPONSE, serial=0)

    def read_response(self, frame):
        assert frame[2:6] == self.attempt
        self._read(frame)

    def seal(self, frame_type, plaintext):
        counter = self.counters[frame_type]
        self.counters[frame_type] += 1
        self.sending.set_nonce(counter + (CONTROL_NONCES if frame_type == CONTROL else 0))
        header = struct.pack(">BB4sQ", self.version, frame_type, self.key_id, counter)
        return header + self.sending.encrypt_with_ad(b"", plaintext)

    def open(self, frame):
        _, frame_type, key_id, counter = struct.unpack_from(">BB4sQ", frame)
        assert key_id == self.key_id
        self.receiving.set_nonce(counter + (CONTROL_NONCES if frame_type == CONTROL else 0))
        return self.receiving.decrypt_with_ad(b"", frame[14:])

    def await_control(self, kind):
        """The body of the next control frame of this kind."""

        def arrived():
            plaintext = self.open(self.receive(CONTROL))
            return plaintext if plaintext[:1] == kind else None

        return eventually(arrived, f"a control frame of kind {kind[0]}")[1:]

    def await_message(self, wanted):
        """The body of the next routing message of this type."""

        def arrived():
            packet = self.await_control(ROUTING)
            while packet and packet[0] != wanted:
                packet = packet[2 + packet[1] :]
            return packet and packet[2 : 2 + packet[1]]

        return eventually(arrived, f"a routing message of type {wanted}")

    def _begin(self, attempt, initiator):
        self.attempt, self.initiator = attempt, initiator
        self.noise = HandshakeState(SymmetricState(CipherState(ChaChaPolyCipher()), SHA256Hash()), X25519DH())
        prologue = b"mesagate link" + bytes([HANDSHAKE_VERSION]) + attempt
        self.noise.initialize(PSKPatternModifier(0).modify(NNHandshakePattern()), initiator, prologue, psks=[self.psk])
        assert self.noise.protocol_name == "Noise_NNpsk0_25519_ChaChaPoly_SHA256"

    def _write(self, frame_type, serial):
        payload = struct.pack(">BQQQ", DIAL, serial, GATEWAY_ID, INCARNATION) + text(b"python")
        if self.version > 1:
            payload += struct.pack(">BI", self.version, PATH)
        message = bytearray()
        self._split(self.noise.write_message(payload.ljust(HANDSHAKE_PAYLOAD_BYTES, b"\0"), message))
        return bytes([HANDSHAKE_VERSION, frame_type]) + self.attempt + message

    def _read(self, frame):
        payload = bytearray()
        self._split(self.noise.read_message(frame[6:], payload))
        purpose, _, self.daemon_id, _ = struct.unpack_from(">BQQQ", payload)
        assert (purpose, len(payload)) == (DIAL, HANDSHAKE_PAYLOAD_BYTES)
        assert payload[25:33] == text(b"daemon") + b"\x03", "its name, and the highest version that it speaks"
        assert self.version == 1 or payload[33:37] == struct.pack(">I", PATH)

    def _split(self, ciphers):
        if ciphers:
            self.sending, self.receiving = ciphers if self.initiator else reversed(ciphers)
            self.key_id = self.noise.symmetricstate.get_handshake_hash()[:4]


def dial(python):
    python.send(python.initiation())
    python.read_response(python.receive(RESPONSE))
    python.send(python.seal(CONTROL, PING))
    python.await_control(PONG)


def neighbours(daemon):
    return [link["neighbour"] for link in daemon.status()["links"] if link["neighbour"]]
