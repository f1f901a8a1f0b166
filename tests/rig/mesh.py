"""Gateways joined by lines on loopback."""

from typing import Any

from .gateway import Gateway, Json
from .lab import Lab
from .ports import free_port
from .programs import MESAGATE, run


def make_key(lab: Lab, name: str = "mesh.key") -> str:
    if not (lab.folder / name).exists():
        lab.file(name, run(MESAGATE, "keygen").stdout)
    return name


class Mesh:
    """Each gateway has one line interface, on a port that its name decides."""

    def __init__(self, lab: Lab, hello: str = "100ms") -> None:
        self.lab = lab
        self.hello = hello
        self.key_file = make_key(lab)
        self._ports: dict[str, int] = {}

    def port(self, name: str) -> int:
        if name not in self._ports:
            self._ports[name] = free_port()
        return self._ports[name]

    def address(self, name: str) -> str:
        return f"127.0.0.1:{self.port(name)}"

    def line(self, listen: str, *peers: str) -> Json:
        return {"type": "line", "listen": listen, "peers": list(peers), "key_file": self.key_file, "hello": self.hello}

    def config(self, name: str, peers: str = "", **rest: Any) -> Json:
        """`peers` are names or addresses, with spaces between them."""
        addresses = [peer if ":" in peer else self.address(peer) for peer in peers.split()]
        interfaces = {"wan": self.line(self.address(name), *addresses), **rest.pop("interfaces", {})}
        return {"name": name, "interfaces": interfaces, **rest}

    def start(self, name: str, peers: str = "", **rest: Any) -> Gateway:
        return self.lab.gateway(self.config(name, peers, **rest))
