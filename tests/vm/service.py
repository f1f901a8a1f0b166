"""The installed service, as its operator sees it through systemctl and the journal."""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from signal import SIGINT

from tests.rig.gateway import Json
from tests.rig.lab import Lab, report
from tests.rig.ports import free_port
from tests.rig.programs import BIN, run
from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import eventually

CONFIG = Path("/etc/mesagate/mesagate.yaml")
DROP_IN = Path("/etc/systemd/system/mesagate.service.d/test.conf")


def install(package: str = "mesagate.deb") -> None:
    """The triggers belong to other packages, and take minutes under emulation."""
    run("dpkg", "--no-triggers", "--install", BIN / package, timeout=600)


def systemctl(*verb: str, check: bool = True) -> int:
    return run("systemctl", *verb, "mesagate.service", check=check).returncode


class Service:
    """Its route from port 53 is for one flow that the test drives, and that from port 54 for the generator."""

    def __init__(self, lab: Lab) -> None:
        self.lab, self.front = lab, ("127.0.0.1", 53)
        self.client, self.host = lab.udp(), lab.udp()
        self.echo, self.admin = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        self._cursor = run("journalctl", "--lines=1", "--show-cursor").stdout.split()[-1]
        self.configure()

    def configure(self, *more_routes: Json, **settings: object) -> None:
        probed = {"from": text_of(self.front), "to": self.host.text, "idle": "1h"}  # an emulated test may take minutes
        routes = [probed, {"from": "127.0.0.1:54", "to": self.echo}]
        CONFIG.write_text(json.dumps({"admin": self.admin, "routes": [*routes, *more_routes], **settings}))

    def drop_in(self, *lines: str) -> None:
        DROP_IN.parent.mkdir(exist_ok=True)
        DROP_IN.write_text("\n".join(["[Service]", *lines, ""]))
        run("systemctl", "daemon-reload")

    def reset(self) -> None:
        systemctl("stop", check=False)
        systemctl("reset-failed", check=False)
        if DROP_IN.exists():
            DROP_IN.unlink()
            run("systemctl", "daemon-reload")

    def show(self, *names: str) -> list[str]:
        """These properties of the unit, all read at one moment."""
        lines = run("systemctl", "show", f"--property={','.join(names)}", "mesagate.service").stdout.splitlines()
        values = dict(line.split("=", 1) for line in lines)
        return [values[name] for name in names]

    def await_state(self, **expected: str) -> None:
        eventually(lambda: self.show(*expected) == list(expected.values()), f"the state {expected}")

    def pid(self) -> int:
        """Fails if nothing runs, because a signal to process 0 would go to the tests themselves."""
        pid = int(self.show("MainPID")[0])
        assert pid != 0
        return pid

    def journal(self) -> str:
        """All that any unit has logged during this test."""
        return run("journalctl", "--output=short-monotonic", f"--after-cursor={self._cursor}").stdout

    def await_log(self, pattern: str, times: int = 1) -> None:
        eventually(lambda: len(re.findall(pattern, self.journal())) >= times, f"'{pattern}' in the journal")

    def status(self) -> Json:
        status: Json = json.loads(run("/usr/bin/mesagate", "status", "--json", "--admin", self.admin).stdout)
        return status

    def upstream_port(self) -> int:
        """Of the test's own flow, after a round trip."""
        return round_trip(self.client, self.front, self.host)[1]

    def await_traffic(self) -> None:
        enough = self.status()["packets"]["forwarded"] + 20
        eventually(lambda: bool(self.status()["packets"]["forwarded"] >= enough), "the generator's traffic")

    @contextlib.contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Meanwhile no datagram may be lost, and neither the process nor a flow's upstream port may change."""
        echo = self.lab.far_end("echo", self.echo)
        load = self.lab.load("127.0.0.1:54", "--rate", 40, "--flows", 4, "--duration", "15m", "--wait", "5s")
        before = self.pid(), self.upstream_port()
        self.await_traffic()
        yield
        self.await_state(ActiveState="active", SubState="running")
        self.await_traffic()
        assert (self.pid(), self.upstream_port()) == before
        load.signal(SIGINT)
        result = report(load)
        echo.stop()
        assert result["received"] > 0 and result["lost"] == result["duplicated"] == result["corrupted"] == 0, result
