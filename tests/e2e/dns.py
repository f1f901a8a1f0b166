"""A real DNS server that knows one zone and asks nobody else."""

from tests.rig.programs import run, tool

ANSWER = "192.0.2.53"


def start_unbound(lab, ip, port, settings="", wrapper=()):
    records = "".join(f"local-data: 'big.test. TXT \"{letter * 200}\"'\n" for letter in "abcdefghij")
    config = lab.file(
        f"unbound-{port}.conf",
        f"""server:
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
        """,
    )
    server = lab.start(*wrapper, tool("unbound"), "-d", "-c", config)
    server.await_log("start of service")
    return server


def dig(front, *query, wrapper=()):
    options = ["+short", "+notcp", "+ignore", "+tries=1", "+timeout=20"]
    return run(*wrapper, "dig", f"@{front[0]}", "-p", front[1], *options, *query).stdout.strip()
