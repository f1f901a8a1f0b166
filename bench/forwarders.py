"""Starts mesagate and its peers as plain forwarders, each confined to one CPU."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tests.rig.gateway import Json
from tests.rig.lab import Lab
from tests.rig.ports import free_port
from tests.rig.programs import BIN, Program, tool
from tests.rig.waiting import eventually

_CPUS = sorted(os.sched_getaffinity(0))
FORWARDER_CPU = ("taskset", "-c", _CPUS[-1])
LOAD_CPU = ("taskset", "-c", _CPUS[0])


class Hop(NamedTuple):
    """The two ends of a route."""

    front: str
    back: str
    one_reply: bool = False

    @staticmethod
    def fresh() -> "Hop":
        return Hop(f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}")

    @property
    def port(self) -> int:
        return int(self.front.split(":")[1])

    def route(self, **settings: object) -> Json:
        return {"from": self.front, "to": self.back, **({"replies": 1} if self.one_reply else {}), **settings}


Forwarder = Callable[[Lab, Hop], Program]


def mesagate(lab: Lab, hop: Hop, **settings: object) -> Program:
    return lab.gateway({"routes": [hop.route(**settings)]}, wrapper=FORWARDER_CPU)


def nginx(lab: Lab, *hops: Hop, multi_accept: bool = True) -> Program:
    servers = ""
    for hop in hops:
        responses = "proxy_responses 1;" if hop.one_reply else ""
        servers += f"server {{ listen {hop.front} udp rcvbuf=4m; proxy_pass {hop.back}; {responses} }}\n"
    module = Path("/usr/lib/nginx/modules/ngx_stream_module.so")
    config = lab.file(
        "nginx.conf",
        f"""{f'load_module {module};' if module.exists() else ''}
        daemon off; master_process off; pid {lab.folder}/nginx.pid; error_log stderr;
        events {{ worker_connections 4096; multi_accept {'on' if multi_accept else 'off'}; }}
        stream {{ {servers} }}
        """,
    )
    program = lab.start(*FORWARDER_CPU, "prlimit", "--nofile=4096:", tool("nginx"), "-e", "stderr", "-c", config)
    for hop in hops:
        program.await_port(hop.port)
    return program


def socat(lab: Lab, hop: Hop) -> Program:
    """Serves one client only, as it does without forking a process for each."""
    listen = f"UDP4-LISTEN:{hop.port},bind=127.0.0.1,rcvbuf={4 << 20}"
    program = lab.start(*FORWARDER_CPU, tool("socat"), listen, f"UDP4:{hop.back}")
    program.await_port(hop.port)
    return program


def dnsdist(lab: Lab, front: str, settings: str) -> Program:
    """The empty suffix keeps it from asking its makers' servers about its version."""
    config = lab.file("dnsdist.conf", f'setSecurityPollSuffix("")\nsetLocal("{front}")\n{settings}\n')
    program = lab.start(*FORWARDER_CPU, tool("dnsdist"), "--supervised", "--disable-syslog", "-C", config)
    program.await_port(int(front.split(":")[1]))
    eventually(lambda: "dnsdist/healthC" in program.threads().values(), "the last of dnsdist's threads")
    return program


def haproxy(lab: Lab, hop: Hop, tuning: str, options: str = "") -> Program:
    config = lab.file(
        "haproxy.cfg",
        f"""global
            nbthread 1
            maxconn 100
            {tuning}
        listen bulk
            mode tcp
            timeout connect 5s
            timeout client 1m
            timeout server 1m
            {options}
            bind {hop.front}
            server only {hop.back}\n""",
    )
    program = lab.start(*FORWARDER_CPU, tool("haproxy"), "-db", "-f", config)
    program.await_port(hop.port, "tcp")
    return program


def bare_relay(lab: Lab, hop: Hop, name: str = "bare-relay") -> Program:
    program = lab.start(*FORWARDER_CPU, "prlimit", "--nofile=12000:", BIN / name, hop.front, hop.back)
    program.await_port(hop.port)
    return program
