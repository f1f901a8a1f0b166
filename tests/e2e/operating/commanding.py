"""Gateways with a control socket, and the commands that are sent to them."""

import json

from tests.rig.programs import MESAGATE, run


class Commanded:
    """A gateway that keeps its control socket through every config."""

    def __init__(self, lab, config, start=None, **options):
        self.lab, self.socket = lab, lab.folder / f"control-{len(lab.gateways)}"
        self.gateway = (start or lab.gateway)(self.with_socket(config), **options)

    def with_socket(self, config):
        return {**config, "control": str(self.socket)}

    def reload(self, config):
        return self.gateway.reload(self.with_socket(config))

    def run(self, *words):
        return run(MESAGATE, *words, "--control", self.socket, check=False)

    def start(self, *words):
        return self.lab.start(MESAGATE, *words, "--control", self.socket)

    def ask(self, *words, status=0):
        result = self.run(*words, "--json")
        assert result.returncode == status, result
        return json.loads(result.stdout)
