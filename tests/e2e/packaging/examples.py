"""Runs a file of examples/ as it is written, but for its admin port and its keys."""

import yaml

from tests.rig.identities import make_identity
from tests.rig.mesh import make_key
from tests.rig.programs import ROOT

EXAMPLES = ROOT / "examples"


def start(lab, net, name, peers=None):
    """`peers` takes the place of the address that the file dials."""
    make_key(lab)
    config = yaml.safe_load((EXAMPLES / name).read_text())
    config.pop("admin", None)
    for interface in config.get("interfaces", {}).values():
        if peers and "peers" in interface:
            interface["peers"] = peers
        for other, entry in interface.get("trust", {}).items():
            make_identity(lab, interface["identity_file"])
            entry["key"] = make_identity(lab, f"{other}.id")
    return lab.gateway(config, namespace=net)
