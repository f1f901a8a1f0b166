"""A real DNS server that knows one zone and asks nobody else."""

import signal
from collections.abc import Sequence

from .lab import Lab
from .programs import Program, tool

ANSWER = "192.0.2.53"


def _config(ip: str, port: int, settings: str) -> str:
    records = "".join(f"local-data: 'big.test. TXT \"{letter * 200}\"'\n" for letter in "abcdefghij")
    return f"""server:
        interface: {ip}@{port}
        do-tcp: no
        username: ""
        chroot: ""
        pidfile: ""
        use-syslog: no
        verbosity: 1
        module-config: iterator
        max-udp-size: 4096
        access-control: 0.0.0.0/0 allow
        local-zone: "." static
        local-data: "www.test. A {ANSWER}"
        {records}
        {settings}
    """


def start_unbound(lab: Lab, ip: str, port: int, settings: str = "", wrapper: Sequence[object] = ()) -> Program:
    config = lab.file(f"unbound-{ip}-{port}.conf", _config(ip, port, settings))
    server = lab.start(*wrapper, tool("unbound"), "-d", "-c", config)
    server.await_log("start of service")
    return server


def reload_unbound(lab: Lab, server: Program, ip: str, port: int, settings: str = "") -> None:
    """Gives it other settings. Its sockets stay open meanwhile."""
    starts = server.log().count("start of service")
    lab.file(f"unbound-{ip}-{port}.conf", _config(ip, port, settings))
    server.signal(signal.SIGHUP)
    server.await_log("start of service", starts + 1)
