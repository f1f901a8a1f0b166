"""`mesagate explain` must give each client the route and the networks that the model gives it."""

import json
from urllib.parse import urlencode

from tests.rig.sockets import text_of

from .flows import Flow
from .schema import listed


def check_explanations(side, gateway, model):
    fronts = model.fronts[side]
    for front, ip in ((front, ip) for front in fronts for ip in model.senders(side, front)):
        interface = fronts[front]
        flow = Flow(side, ip, front, interface)
        listener = interface if interface == "group-in" else text_of(front)
        status, body = gateway.get("/explain?" + urlencode({"client": flow.ip, "listener": listener}))
        assert status == 200, body
        answer, route = json.loads(body), model.route(flow)
        assert answer["interface"] == interface, body
        if route:
            assert [way["network"] for way in answer["to"]] == listed(route["to"]), body
            copies = [place > 0 and route.get("reply_from") != "all" for place in range(len(answer["to"]))]
            assert [way["copy"] for way in answer["to"]] == copies, body
        else:
            assert answer["reason"] == model.refusal(flow), body
