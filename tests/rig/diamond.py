"""Four namespaces: west reaches east through north or through south. A path can be made to go silent."""

from .lab import Lab
from .namespaces import wire
from .programs import tool

CABLES = [("west", "north"), ("west", "south"), ("north", "east"), ("south", "east")]


class Diamond:
    def __init__(self, lab: Lab) -> None:
        self.nets = {name: lab.namespace() for name in ("west", "north", "south", "east")}
        self.devices: dict[str, list[str]] = {name: [] for name in self.nets}
        self.peers: dict[str, list[str]] = {name: [] for name in self.nets}
        for number, (one, other) in enumerate(CABLES, 1):
            wire(self.nets[one], self.nets[other], f"cable{number}", (f"10.0.{number}.1/24", f"10.0.{number}.2/24"))
            self.peers[one].append(f"10.0.{number}.2:7700")
            for end in (one, other):
                self.devices[end].append(f"cable{number}")
        for middle in ("north", "south"):
            hooks = (
                f"chain {hook}_ {{ type filter hook {hook} priority 0; }};" for hook in ("prerouting", "postrouting")
            )
            self.nets[middle].nft(f"table inet silence {{ {' '.join(hooks)} }}")

    def silence(self, middle: str) -> None:
        """No carrier is lost and no ICMP error is sent. Only the missing hellos tell."""
        rules = (
            'add rule inet silence prerouting_ iif != "lo" drop; add rule inet silence postrouting_ oif != "lo" drop'
        )
        self.nets[middle].nft(rules)

    def restore(self, middle: str) -> None:
        self.nets[middle].run(tool("nft"), "flush table inet silence")
