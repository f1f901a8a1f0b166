"""The drawn configs reach every key and word, and every pair of a route's and a network's that may go together."""

import itertools

from ..helpers import once
from . import schema, world
from .configs import Configs

MOST_SEEDS = 1200

# `mesagate check` refuses each of the first together with each of the second.
REFUSED = [
    ([("route", "replies"), ("route", "reply_from", "all")], [("network", "balance", "quic"), ("host", "server_id")]),
    ([("route", "server_name")], [("network", "balance", "per-datagram"), ("network", "interface")]),
    ([("route", "fragment", False), ("route", "tcp", True)], [("network", "via")]),
    ([("route", "protocol", "dns"), ("route", "tcp", True)], [("network", "interface")]),
    (
        [("route", "protocol", "dns")],
        [
            ("network", "balance", "quic"),
            ("host", "server_id"),
            ("network", "follow_port", True),
            ("network", "source_port", "client"),
            ("network", "client_address", "transparent"),
            ("network", "client_address", "proxy-v2-first"),
        ],
    ),
]


def pairs_in(config):
    for route in config["routes"]:
        network = config["networks"].get(route.get("to", [None])[0], {})
        yield from itertools.product(schema.features("route", route), schema.features("network", network))


@once
def test_every_key_and_word_is_drawn_and_meets_the_others(lab):
    unseen = schema.all_features()
    of_routes = [one for one in unseen if one[0] == "route" and one[1] != "deny"]
    of_networks = [one for one in unseen if one[0] in ("network", "host", "health")]
    unseen |= set(itertools.product(of_routes, of_networks))
    unseen -= {pair for sides in REFUSED for pair in itertools.product(*sides)}
    keys = world.make_keys(lab)
    for seed, side in itertools.product(range(MOST_SEEDS), world.SIDES):
        config = Configs(seed, side, lab.folder, keys).next()
        unseen -= {*schema.features("file", config), *pairs_in(config)}
        if not unseen:
            break
    assert not unseen, "configs.py must draw these, unless `mesagate check` refuses the pair"
