"""`mesagate explain` must give each client the route and the networks that the model gives it."""

import itertools
import json
from urllib.parse import urlencode

from tests.rig.site import CLIENTS
from tests.rig.sockets import text_of

from . import world
from .flows import Flow
from .model import is_ipv6
from .schema import listed


def check_explanations(side, gateway, model):
    for (front, interface), machine in itertools.product(model.fronts[side].items(), world.CLIENT_MACHINES):
        flow = Flow(side, side.families[is_ipv6(front)].ip(CLIENTS, machine), front, interface)
        listener = interface if interface == "group-in" else text_of(front)
        status, body = gateway.get("/explain?" + urlencode({"client": flow.ip, "listener": listener}))
        assert status == 200, body
        answer, route = json.loads(body), model.route(flow)
        assert answer["interface"] == interface, body
        if route:
            assert [way["network"] for way in answer["to"]] == listed(route["to"]), body
        else:
            assert answer["reason"] == model.refusal(flow), body
