"""`bandwidth: auto` behind a real queue. The unit tests simulate how well it finds the rate."""

import pytest

from tests.rig.access_line import FAR, AccessLine
from tests.rig.flows import Flow, bulk
from tests.rig.mesh import Mesh
from tests.rig.waiting import eventually

from ..helpers import hosts, route

pytestmark = pytest.mark.usefixtures("root")

FRONT = ("127.0.0.1", 9)


def path_of(gateway):
    return gateway.status()["links"][0]["paths"][0]


def test_one_sides_config_limits_both_directions_until_it_is_removed(lab):
    line, mesh = AccessLine(lab, up=5e5, down=5e5, ports=()), Mesh(lab, hello="1s")
    client, host = lab.udp(namespace=line.home), lab.udp(namespace=line.far)
    far_config = {"name": "far", "interfaces": {"wan": mesh.line("0.0.0.0:7700")}, "networks": {"sink": hosts(host)}}
    wan = mesh.line("0.0.0.0:7700", f"{FAR}:7700")
    config = {"name": "home", "interfaces": {"wan": wan}, "routes": [route(FRONT, "sink")]}
    far = lab.gateway(far_config, namespace=line.far)
    home = lab.gateway({**config, "interfaces": {"wan": {**wan, "bandwidth": "auto"}}}, namespace=line.home)
    home.await_route("sink")
    far.await_gateway("home")
    eventually(lambda: path_of(home)["rate_auto"] and path_of(far)["rate_auto"])
    assert path_of(home)["rate_bps"] is None and path_of(far)["rate_bps"] is None

    up = Flow(client, FRONT, host, bulk(1.5e6))
    down = Flow(lab.udp(namespace=line.home), FRONT, host, bulk(1.5e6), in_replies=True)
    with up, down:
        eventually(lambda: path_of(home)["rate_bps"] and path_of(far)["rate_bps"], "a limit in each direction")
        home.await_dropped("queue_delay")
        far.await_dropped("queue_delay")
        up.stop()

    assert home.reload(config)
    eventually(lambda: not path_of(far)["rate_auto"])
    assert path_of(home)["rate_bps"] is None and path_of(far)["rate_bps"] is None
