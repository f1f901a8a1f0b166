"""Child processes that are sure to end, and what /proc says about them."""

import contextlib
import ctypes
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from .waiting import PATIENCE, eventually

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("MESAGATE_BIN", ROOT / "build/test/bin"))
MESAGATE = str(BIN / "mesagate")
GENERATOR = str(BIN / "mesagate-gen")
_PIDFD_GETFD = 438


def tool(name: str) -> str:
    """Finds a program, also where Debian keeps those meant for root."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        raise FileNotFoundError(f"{name} is not installed; scripts/packages.sh installs it")
    return path


def run(*command: object, check: bool = True, timeout: float = 120) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end."""
    words = [str(word) for word in command]
    result = subprocess.run(words, capture_output=True, text=True, errors="replace", timeout=timeout, check=False)
    if check and result.returncode != 0:
        raise RuntimeError(f"{words} exited with {result.returncode}:\n{result.stdout}{result.stderr}")
    return result


class Program:
    """A child that writes to files in `folder`, and is killed if we die."""

    def __init__(self, command: Sequence[object], folder: Path, stderr: int | None = None) -> None:
        stem = folder / f"{time.monotonic_ns()}"
        self._output, self._log = stem.with_suffix(".out"), stem.with_suffix(".log")
        with self._output.open("wb") as output, self._log.open("wb") as log:
            self.process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *map(str, command)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=log if stderr is None else stderr,
            )
        self.proc = Path(f"/proc/{self.process.pid}")

    def output(self) -> str:
        return self._output.read_text(errors="replace")

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def require_running(self) -> None:
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.process.args!r} exited with {self.process.returncode}:\n{self.log()}")

    def await_log(self, pattern: str, times: int = 1, in_output: bool = False) -> None:
        def found() -> bool:
            self.require_running()
            return len(re.findall(pattern, self.output() if in_output else self.log())) >= times

        eventually(found, f"'{pattern}' in {self._log}")

    def await_port(self, port: int, protocol: str = "udp") -> None:
        """Waits until a socket is bound to the port in the child's network namespace."""

        def bound() -> bool:
            self.require_running()
            tables = (self.proc / f"net/{protocol}").read_text() + (self.proc / f"net/{protocol}6").read_text()
            return re.search(rf"^ *\d+: [0-9A-F]+:{port:04X} ", tables, re.MULTILINE) is not None

        eventually(bound, f"port {port}")

    def signal(self, number: int) -> None:
        """After SIGSTOP it waits, because on a busy machine some threads run on for a while."""
        self.process.send_signal(number)
        if number == signal.SIGSTOP:
            eventually(self._has_stopped, "all threads to stop")

    def _has_stopped(self) -> bool:
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # a thread has just ended
            return all(") T " in task.read_text() for task in self.proc.glob("task/*/stat"))
        return False

    def wait(self, patience: float = PATIENCE) -> int:
        return self.process.wait(patience)

    def stop(self, number: int = 15) -> int:
        """Ends the child if it still runs, and returns its exit status."""
        self.signal(signal.SIGCONT)  # first, or it could cancel the stop that LeakSanitizer needs at exit
        self.signal(number)
        try:
            return self.wait()
        finally:
            self.process.kill()

    def cpu_seconds(self) -> float:
        """Of all its threads, from the process's CPU clock."""
        return time.clock_gettime((~self.process.pid << 3) | 2)

    def descriptors(self) -> int:
        return len(os.listdir(self.proc / "fd"))

    def udp_sockets(self) -> set[str]:
        """Their inodes."""
        found = set()
        for link in (self.proc / "fd").iterdir():
            with contextlib.suppress(OSError):  # no socket, or closed meanwhile
                if os.getxattr(link, "system.sockprotoname").startswith(b"UDP"):
                    found.add(os.readlink(link))
        return found

    def cap_send_buffers(self, size: int) -> None:
        """Leaves its UDP sockets what a machine with that net.core.wmem_max grants. No namespace has its own."""
        sockets, child = self.udp_sockets(), os.pidfd_open(self.process.pid)
        try:
            for link in (self.proc / "fd").iterdir():
                with contextlib.suppress(FileNotFoundError):  # closed meanwhile
                    if os.readlink(link) in sockets:
                        copy = ctypes.CDLL(None).syscall(_PIDFD_GETFD, child, int(link.name), 0)
                        with socket.socket(fileno=copy) as one:
                            one.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, size)
        finally:
            os.close(child)

    def threads(self) -> dict[int, str]:
        names = {}
        for task in (self.proc / "task").iterdir():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # it has ended meanwhile
                names[int(task.name)] = (task / "comm").read_text().strip()
        return names

    def resident_bytes(self) -> int:
        return 1024 * _field((self.proc / "smaps_rollup").read_text(), "Rss")

    def wakeups(self, thread: int | None = None) -> int:
        tasks = (self.proc / "task").glob(str(thread or "*"))
        return sum(_field((task / "status").read_text(), "voluntary_ctxt_switches") for task in tasks)


def _field(text: str, name: str) -> int:
    return int(re.findall(rf"^{name}:\s*(\d+)", text, re.MULTILINE)[0])
