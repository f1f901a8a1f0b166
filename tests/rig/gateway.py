"""A running mesagate, watched through its admin endpoint."""

import contextlib
import http.client
import json
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .namespaces import Namespace, inside
from .ports import free_port
from .programs import MESAGATE, Program, run
from .waiting import PATIENCE, eventually

Json = dict[str, Any]


def balanced(packets: Json) -> bool:
    went = packets["forwarded"] + packets["queued"] + sum(packets["dropped"].values())
    return bool(packets["received"] + packets["copied"] == went)


class Gateway(Program):
    def __init__(
        self,
        config: Json | str,
        folder: Path,
        wrapper: Sequence[object] = (),
        namespace: Namespace | None = None,
        binary: object = MESAGATE,
        stderr: int | None = None,
    ) -> None:
        self.admin_port = free_port()
        self.admin = f"127.0.0.1:{self.admin_port}"
        self.namespace = namespace
        self.file = folder / f"gateway-{time.monotonic_ns()}.yaml"
        self.write(config)
        entry = namespace.entry if namespace else []
        super().__init__([*entry, *wrapper, binary, "run", "-c", self.file], folder, stderr)
        if stderr is None:
            self.await_log("is ready")

    def write(self, config: Json | str) -> None:
        """JSON is YAML too."""
        self.file.write_text(
            config if isinstance(config, str) else json.dumps({"admin": self.admin, **config}, indent=1)
        )

    def reload(self, config: Json | str) -> bool:
        """Whether the daemon took the new config."""
        before = self.status()["reloads"]
        self.write(config)
        self.signal(signal.SIGHUP)
        eventually(lambda: bool(self.status()["reloads"] != before), "the reload")
        return bool(self.status()["reloads"]["done"] > before["done"])

    def upgrade(self) -> bool:
        """Whether a new binary took over."""
        before = self.status()["upgrades"]
        self.signal(signal.SIGUSR2)

        def ended() -> bool:
            with contextlib.suppress(ConnectionError, http.client.HTTPException):  # a request in flight is cut off
                return bool(self.status()["upgrades"] != before)
            return False

        eventually(ended, "the upgrade")
        return bool(self.status()["upgrades"]["done"] > before["done"])

    def ask(self, *command: object) -> str:
        """The output of a command such as `mesagate routes`."""
        return run(*(self.namespace.entry if self.namespace else []), MESAGATE, *command, "--admin", self.admin).stdout

    def get(self, path: str) -> tuple[int, str]:
        connection = http.client.HTTPConnection("127.0.0.1", self.admin_port, timeout=PATIENCE)
        try:
            with inside(self.namespace):
                connection.connect()
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def status(self) -> Json:
        self.require_running()
        status: Json = json.loads(self.get("/status")[1])
        return status

    def sessions(self) -> int:
        return int(self.status()["sessions"])

    def host(self, text: str) -> Json:
        """The status of the host that the config writes so."""
        found: list[Json] = [one for one in self.status()["hosts"] if one["host"] == text]
        return found[0]

    def route(self, network: str) -> Json | None:
        return next((one for one in self.status()["routes"] if one["network"] == network), None)

    def await_route(self, network: str, next_hop: str | None = None) -> Json:
        def found() -> Json | None:
            route = self.route(network)
            return route if route and next_hop in (None, route["next_hop"]) else None

        return eventually(found, f"a route to {network}")

    def await_gateway(self, name: str) -> None:
        eventually(lambda: any(one["gateway"] == name for one in self.status()["gateways"]), f"a route to {name}")

    def dropped(self, reason: str) -> int:
        return int(self.status()["packets"]["dropped"].get(reason, 0))

    def await_dropped(self, reason: str, count: int = 1) -> None:
        eventually(lambda: self.dropped(reason) >= count, f"{count} drops for {reason}")

    def packets(self) -> Json:
        """The packet counts, once they balance."""

        def at_rest() -> Json | None:
            packets: Json = self.status()["packets"]
            return packets if balanced(packets) else None

        return eventually(at_rest, "the packet counts to add up")
