"""Owns everything that one test or measurement starts, and ends it."""

import contextlib
import json
import tempfile
from pathlib import Path
from typing import Any

from .gateway import Gateway, Json
from .namespaces import Namespace
from .programs import GENERATOR, Program, run
from .sockets import Udp


class Lab(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="mesagate-")))
        self.gateways: list[Gateway] = []

    def __exit__(self, *exception: Any) -> None:  # type: ignore[override]  # it never swallows one
        super().__exit__(*exception)

    def start(self, *command: object) -> Program:
        program = Program(command, self.folder)
        self.callback(program.stop)
        return program

    def gateway(self, config: Json | str, **options: Any) -> Gateway:
        gateway = Gateway(config, self.folder, **options)
        self.callback(gateway.stop)
        self.gateways.append(gateway)
        return gateway

    def udp(self, host: str = "127.0.0.1", port: int | None = None, namespace: Namespace | None = None) -> Udp:
        udp = Udp(host, port, namespace)
        self.callback(udp.close)
        return udp

    def namespace(self) -> Namespace:
        namespace = Namespace()
        self.callback(namespace.remove)
        return namespace

    def file(self, name: str, content: str | bytes) -> Path:
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def far_end(self, kind: str, listen: str, *options: object, wrapper: tuple[object, ...] = ()) -> Program:
        """The generator's echo or sink, ready to receive."""
        program = self.start(*wrapper, GENERATOR, kind, listen, "--json", *options)
        program.await_log("listening")
        return program

    def load(self, target: str, *options: object, wrapper: tuple[object, ...] = ()) -> Program:
        """Starts the generator; report() gives its result."""
        return self.start(*wrapper, GENERATOR, "send", target, "--json", *options)


def report(generator: Program) -> Json:
    """The result of a generator, which must end by itself or have been told to."""
    if generator.wait(3600) != 0:
        raise RuntimeError(generator.log())
    result: Json = json.loads(generator.output())
    return result


def send(target: str, *options: object, wrapper: tuple[object, ...] = ()) -> Json:
    result: Json = json.loads(run(*wrapper, GENERATOR, "send", target, "--json", *options).stdout)
    return result
