"""The bytes that clients and hosts send, and the PROXY header that a gateway may put before them."""

import ipaddress
import struct

from ..quic import InitialKeys

_PROXY_SIGNATURE = b"\r\n\r\n\0\r\nQUIT\n"
_INITIAL, _HANDSHAKE = 0xC0, 0xE0


def plain(random, size):
    """No version of QUIC begins like this."""
    return (b"\x80plain" + random.randbytes(size))[:size] if size > 1 else random.randbytes(size)


def _prefixed(width, data):
    return len(data).to_bytes(width) + data


def _long_header(first_byte, destination_id, source_id, size, version=1):
    token = b"\0" if first_byte == _INITIAL else b""
    ids = _prefixed(1, destination_id) + _prefixed(1, source_id)
    return bytes([first_byte]) + version.to_bytes(4) + ids + token + (0x4000 | size).to_bytes(2)


def hello(random, name, pieces):
    """The Initial packets of a new connection, in any order. The name is the last thing in its ClientHello."""
    extensions = b"\0\x15" + _prefixed(2, bytes(300))
    if name:
        extensions += b"\0\0" + _prefixed(2, _prefixed(2, b"\0" + _prefixed(2, name.encode())))
    body = b"\3\3" + random.randbytes(32) + b"\0" + _prefixed(2, b"\x13\1") + b"\1\0" + _prefixed(2, extensions)
    message, connection_id = b"\1" + _prefixed(3, body), random.randbytes(8)
    header, keys = _long_header(_INITIAL, connection_id, b"", 1200), InitialKeys(connection_id)
    step, packets = len(message) // pieces + 1, []
    for number in random.sample(range(pieces), pieces):
        piece = message[number * step :][:step]
        frame = b"\6" + struct.pack("!2H", 0x4000 | number * step, 0x4000 | len(piece)) + piece
        packets.append(keys.seal(header, bytes([number]), frame.ljust(1183, b"\0")))
    return packets


def handshake(random, destination_id=b"", source_id=b""):
    """With this a host announces the connection id that it has chosen."""
    return _long_header(_HANDSHAKE, destination_id, source_id, 100) + random.randbytes(100)


def short_packet(random, connection_id, size):
    return b"\x40" + connection_id + random.randbytes(max(size - 9, 20))


def look_alike(random):
    """It opens no QUIC connection and belongs to none."""
    some_id = random.randbytes(8)
    return random.choice(
        [
            b"ordinary text, which has a short header to QUIC " + some_id,
            short_packet(random, some_id, 1200),
            handshake(random, some_id),
            _long_header(_INITIAL, some_id, b"", 1200) + random.randbytes(1200),
            _long_header(_INITIAL, some_id, b"", 1200, version=0x1A2A3A4A) + random.randbytes(1200),
            _long_header(_INITIAL, some_id, b"", 1200),
        ]
    )


def may_continue_a_connection(data):
    return len(data) > 1 and (data[0] < 0x80 or data[0] == _HANDSHAKE)


def split_proxy_header(data):
    """Returns the client's and the listener's address, or None if there is no header, and the payload."""
    if not data.startswith(_PROXY_SIGNATURE):
        return None, data
    end = 16 + int.from_bytes(data[14:16])
    if data[12] == 0x20:  # LOCAL, as on a probe
        return (), data[end:]
    size = 4 if data[13] >> 4 == 1 else 16
    *ips, client_port, listener_port = struct.unpack_from(f"!{size}s{size}s2H", data, 16)
    return tuple(zip((str(ipaddress.ip_address(ip)) for ip in ips), (client_port, listener_port))), data[end:]
