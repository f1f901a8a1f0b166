"""DNS queries and their answers. Each query asks for a name of its own, by which the hosts' copies are known."""

import re
import struct

_QUERY = re.compile(b"..\x01\0\0\1\0\0\0\0\0[\0\1]\x0c[a-zA-Z]{12}\x04test\0\0\1\0\1", re.DOTALL)
_HEADER, _SHORTEST, _PADDING = 12, 35, 15  # the bytes of a header, of a bare query, and of an empty padding record
_LETTERS = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
PROBE_NAME = "probe.test"


def query(random, size=0):
    """EDNS pads it to the size, if there is room. All clients use the same three ids, and no QUIC packet begins so."""
    padding = size - _SHORTEST - _PADDING
    header = struct.pack("!6H", 0x8000 + random.randrange(3), 0x0100, 1, 0, 0, padding >= 0)
    question = b"\x0c" + bytes(random.choices(_LETTERS, k=12)) + b"\4test\0\0\1\0\1"
    options = struct.pack("!B2HI3H", 0, 41, 4096, 0, 4 + padding, 12, padding) + bytes(padding) if padding >= 0 else b""
    return header + question + options


def is_query(data):
    return bool(_QUERY.match(data))


def is_probe(data):
    return data[_HEADER:].lower().startswith(b"\5probe\4test\0")


def identity(data):
    """What stays of a query when the gateway gives it another id and letter case. Any other datagram stays whole."""
    return data[2:_SHORTEST].lower() + data[_SHORTEST:] if is_query(data) else data


def answer(data):
    question = data[_HEADER : data.index(b"\0", _HEADER) + 5]
    record = struct.pack("!3HIH4B", 0xC00C, 1, 1, 60, 4, 192, 0, 2, 53)
    return data[:2] + struct.pack("!5H", 0x8180, 1, 1, 0, 0) + question + record
