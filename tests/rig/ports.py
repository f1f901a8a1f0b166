"""Free ports. They lie below the kernel's ephemeral range, so no session's socket can take one in the meantime."""

import itertools
import os
import socket

# A port is free only until another process takes it, so each of pytest's workers has a part of the range to itself.
_SPAN = 22000 // int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
_FIRST = 10000 + _SPAN * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_candidates = itertools.count(os.getpid() * 997 % _SPAN)


def _is_free(port: int) -> bool:
    try:
        for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
            with socket.socket(socket.AF_INET6, kind) as probe:
                probe.bind(("::", port))
    except OSError:
        return False
    return True


def free_ports(count: int) -> range:
    """Consecutive ports that are free for UDP and TCP."""
    run: list[int] = []
    for candidate in itertools.islice(_candidates, 3 * _SPAN):
        port = _FIRST + candidate % _SPAN
        if run and port != run[-1] + 1:
            run = []
        if _is_free(port):
            run.append(port)
        if len(run) == count:
            return range(run[0], port + 1)
    raise OSError(f"there are no {count} free ports in a row")


def free_port() -> int:
    return free_ports(1)[0]
