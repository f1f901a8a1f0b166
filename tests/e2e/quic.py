"""ngtcp2's example client and server, and the recipes of docs/quic.md."""

import base64
import hashlib
import hmac
import random
import re

import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.ciphers import Cipher, aead, algorithms, modes

from tests.rig.programs import run, tool
from tests.rig.sockets import ready, text_of
from tests.rig.waiting import PATIENCE

from .helpers import address, doc_block

# The request is sent only after the move, so no page arrives unless the connection has survived.
MIGRATION = ["--change-local-addr=300ms", "--delay-stream=1500ms"]
REBINDING = [*MIGRATION, "--nat-rebinding"]


def credentials(lab):
    """The files of the key and the certificate that all servers of the lab share."""
    key, certificate = lab.folder / "key", lab.folder / "certificate"
    if not key.exists():
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=www.test"
        run("openssl", *request.split(), "-keyout", key, "-out", certificate)
    return key, certificate


class Server:
    """An HTTP/3 server whose page /who holds its label."""

    def __init__(self, lab, label, *options, entry=(), ip="127.0.0.1"):
        (key, certificate), pages = credentials(lab), lab.folder / f"pages-{label}"
        pages.mkdir()
        self.page = pages / "who"
        self.page.write_text(label)
        self.address = address(ip)
        self.text = text_of(self.address)
        self.program = lab.start(
            *entry, tool("gtlsserver"), "-q", "-d", pages, *options, *self.address, key, certificate
        )
        self.program.await_port(self.address[1])


def fingerprint(lab):
    """The hash of the servers' key, in the form that makes Chromium trust it."""
    key = serialization.load_pem_private_key(credentials(lab)[0].read_bytes(), None).public_key()
    encoded = key.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    return base64.b64encode(hashlib.sha256(encoded).digest()).decode()


def resolving(lab, names, ip):
    """A wrapper whose command has an /etc/hosts of its own, in which these names have this address."""
    file = lab.file(f"{len(list(lab.folder.glob('*.hosts')))}.hosts", "".join(f"{ip} {name}\n" for name in names))
    return ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', file]


class Fetch:
    """A client that asks for /who. It names the server as it was told to find it, so a name needs an /etc/hosts."""

    def __init__(self, lab, front, name, *options, entry=()):
        self._folder = lab.folder / f"fetched-{len(list(lab.folder.glob('fetched-*')))}"
        self._folder.mkdir()
        always = ["--exit-on-all-streams-close", "--no-quic-dump", f"--download={self._folder}"]
        wrapper = resolving(lab, [name], front[0]) if name else []
        where = [name or front[0], front[1], "https://www.test/who"]
        self.program = lab.start(*entry, *wrapper, tool("gtlsclient"), *always, *options, *where)

    def label(self):
        assert self.program.wait(2 * PATIENCE) == 0 and (self._folder / "who").exists(), self.program.log()[-3000:]
        return (self._folder / "who").read_text()


class InitialKeys:
    """What protects a client's Initial packets of version 1 (RFC 9001, section 5)."""

    def __init__(self, destination_id):
        def expand(secret, label, size):
            return hmac.digest(secret, bytes([0, size, 6 + len(label)]) + b"tls13 " + label + b"\0\1", "sha256")[:size]

        salt = bytes.fromhex("38762cf7f55934b34d179ae6a4c80cadccbb7f0a")
        secret = expand(hmac.digest(salt, destination_id, "sha256"), b"client in", 32)
        self._header_cipher = Cipher(algorithms.AES(expand(secret, b"quic hp", 16)), modes.ECB())
        self._cipher, self._iv = aead.AESGCM(expand(secret, b"quic key", 16)), expand(secret, b"quic iv", 12)

    def _masked(self, header, rest):
        """Toggles the protection of the first byte, and of the four where the packet number begins."""
        mask = self._header_cipher.encryptor().update(rest[4:20])
        return bytes([header[0] ^ mask[0] & 15, *header[1:]]), bytes(a ^ b for a, b in zip(rest[:4], mask[1:]))

    def _nonce(self, number):
        return (int.from_bytes(self._iv) ^ int.from_bytes(number)).to_bytes(12)

    def open(self, header, rest):
        """Returns the plain header, the packet number and the frames."""
        header, number = self._masked(header, rest)
        number = number[: (header[0] & 3) + 1]
        return header, number, self._cipher.decrypt(self._nonce(number), rest[len(number) :], header + number)

    def seal(self, header, number, frames):
        sealed = self._cipher.encrypt(self._nonce(number), frames, header + number)
        header, hidden = self._masked(header, number + sealed)
        return header + hidden[: len(number)] + sealed


def rewritten(initial, change):
    """The client's Initial packet of version 1, after `change` has been applied to its frames."""
    id_end = 6 + initial[5]
    length_at = id_end + 1 + initial[id_end] + 1
    number_at = length_at + (1 << (initial[length_at] >> 6))
    keys = InitialKeys(initial[6:id_end])
    header, number, frames = keys.open(initial[:number_at], initial[number_at:])
    return keys.seal(header, number, change(frames).ljust(len(frames), b"\0"))


def fetch_as_a_browser(lab, front, name):
    """Spreads the hello over two datagrams, in small shuffled frames. The client's retransmission gives the second."""

    def every_other_piece(frames, start):
        hello = frames[4 : 4 + (int.from_bytes(frames[2:4]) & 0x3FFF)]
        pieces = [(at, hello[at : at + 5]) for at in range(start, len(hello), 10)]
        random.Random(1).shuffle(pieces)
        return b"".join(b"\6" + (0x4000 | at).to_bytes(2) + bytes([len(piece)]) + piece for at, piece in pieces)

    near, far = lab.udp(), lab.udp()
    fetch = Fetch(lab, near.address, name)
    for start in (0, 5):
        initial, client, _ = near.receive()
        far.send(rewritten(initial, lambda frames: every_other_piece(frames, start)), front)
    while fetch.program.process.poll() is None:
        for one in ready([near, far], 0.05):
            far.send(near.receive().data, front) if one is near else near.send(far.receive().data, client)
    return fetch.label()


def recipe(title, addresses):
    """The config under this heading, with the test's addresses in place of the page's."""
    text = doc_block("quic.md", title, "yaml")
    return yaml.safe_load(re.sub(r"[0-9.]*:443", lambda found: addresses[found[0]], text))
