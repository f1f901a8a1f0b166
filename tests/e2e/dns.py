"""A real DNS server and a real client."""

from tests.rig.programs import run
from tests.rig.unbound import ANSWER, start_unbound

__all__ = ["ANSWER", "dig", "start_unbound"]


def dig(front, *query, wrapper=()):
    options = ["+short", "+notcp", "+ignore", "+tries=1", "+timeout=20"]
    return run(*wrapper, "dig", f"@{front[0]}", "-p", front[1], *options, *query).stdout.strip()
