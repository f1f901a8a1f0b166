"""The image's root file system, run as a container would run it: as process 1 and an ordinary user, with no shell."""

import json
import os
import re
import signal
import subprocess

import yaml

from tests.rig.programs import MESAGATE, ROOT, run, tool
from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, hosts, once, pooled

FOLDER = ROOT / "packaging/container"

ENVIRONMENT = re.findall(r"^ENV (.*)", (FOLDER / "Containerfile").read_text(), re.M)


def container(image, net, environment=(), added=""):
    """As an engine starts it: a capability that is added is only in the bounding set. The first four are unshare's."""
    bounds = [tool("setpriv"), f"--bounding-set=-all,+sys_admin,+sys_chroot,+setuid,+setgid{added}", "--inh-caps=-all"]
    user = [f"--root={image}", "--setuid=65532", "--setgid=65532", "--mount-proc"]
    return [*net.entry, "env", "-i", *ENVIRONMENT, *environment, *bounds, tool("unshare"), *user]


@once
def test_as_process_one_it_forwards_reloads_upgrades_and_stops(lab, root):
    image, net, front = lab.folder / "image", lab.namespace(), ("127.0.0.1", 5353)
    run(FOLDER / "make-root.sh", MESAGATE, image)
    client, host = lab.udp(namespace=net), lab.udp(namespace=net)
    inside = [*container(image, net, [f"MESAGATE_TO={host.text}"]), "--pid", "--kill-child", "/usr/bin/mesagate"]
    assert run(*inside, "status", check=False).returncode == 1, "the health check fails while nothing runs"

    engine = lab.start(*inside, "run", "-c", "/etc/mesagate/mesagate.yaml")
    engine.await_log("is ready")
    pid = int((engine.proc / "task" / engine.proc.name / "children").read_text())
    status = (engine.proc.parent / str(pid) / "status").read_text()
    assert f"NSpid:\t{pid}\t1\n" in status and "Uid:\t65532\t" in status
    upstream = round_trip(client, front, host)
    for number, line in ((signal.SIGHUP, "reloaded"), (signal.SIGUSR2, "upgraded")):
        os.kill(pid, number)
        engine.await_log(line)
        assert round_trip(client, front, host) == upstream
    for command in ("reload", "upgrade"):
        assert json.loads(run(*inside, command, "--json").stdout)["ok"]
        assert round_trip(client, front, host) == upstream
    assert "sessions 1" in run(*inside, "status").stdout
    os.kill(pid, signal.SIGTERM)
    assert engine.wait() == 0


@once
def test_a_capability_that_the_engine_adds_takes_effect_and_outlasts_an_upgrade(lab, root):
    image, net = lab.folder / "image", lab.namespace()
    image.mkdir()
    run("mount", "-t", "tmpfs", "image", image)  # the temporary folder may be on a nosuid mount
    lab.callback(run, "umount", image)
    run(FOLDER / "make-root.sh", MESAGATE, image)
    client, host = lab.udp(namespace=net), lab.udp(namespace=net)
    config = pooled(("127.0.0.1", 53), hosts(host, mark=7))
    (image / "etc/mesagate/mesagate.yaml").write_text(json.dumps(config))
    command = ["/usr/bin/mesagate", "run", "-c", "/etc/mesagate/mesagate.yaml"]
    assert "'mark' needs the capability" in run(*container(image, net), *command, check=False).stderr

    daemon = lab.start(*container(image, net, added=",+net_admin,+net_bind_service"), *command)
    daemon.await_log("is ready")
    daemon.signal(signal.SIGUSR2)
    daemon.await_log("upgraded")
    round_trip(client, ("127.0.0.1", 53), host)
    status = (daemon.proc / "status").read_text()
    assert "Uid:\t65532\t" in status and "CapEff:\t0000000000001400\n" in status
    assert daemon.stop() == 0


@once
def test_the_pod_is_not_ready_without_a_collector_and_waits_before_it_stops(lab, root):
    config, deployment, _ = yaml.safe_load_all((FOLDER / "kubernetes.yaml").read_text())
    [pod] = deployment["spec"]["template"]["spec"]["containers"]
    ready, alive = (pod[probe]["httpGet"]["path"] for probe in ("readinessProbe", "livenessProbe"))
    settings = {**yaml.safe_load(config["data"]["mesagate.yaml"]), "name": "p-1"}
    del settings["admin"]
    gateway = lab.gateway(settings, namespace=lab.namespace())
    assert [gateway.get(path)[0] for path in (ready, alive)] == [503, 200]
    settings["networks"]["collectors"]["hosts"] = ["127.0.0.1:514"]
    assert gateway.reload(settings)
    eventually(lambda: gateway.get(ready)[0] == 200)
    assert pod["lifecycle"]["preStop"]["sleep"]["seconds"] > 0, "the image has no program that could sleep"


@once
def test_the_kubernetes_example_holds_a_valid_config():
    config = next(yaml.safe_load_all((FOLDER / "kubernetes.yaml").read_text()))["data"]["mesagate.yaml"]
    command = [MESAGATE, "check", "--print", "-c", "-"]
    checked = subprocess.run(command, input=config, env={"POD_NAME": "p-1"}, capture_output=True, text=True, check=True)
    assert yaml.safe_load(checked.stdout)["name"] == "p-1"


def test_a_config_from_standard_input_survives_a_reload_and_an_upgrade(lab):
    front, host, client = address(), lab.udp(), lab.udp()
    file = lab.file("piped.yaml", f'routes: {{from: "{text_of(front)}", to: "${{TO}}"}}')
    daemon = lab.start("sh", "-c", f'TO={host.text} exec "$0" run -c - <"$1"', MESAGATE, file)
    daemon.await_log("is ready")
    upstream = round_trip(client, front, host)
    for number, line in ((signal.SIGHUP, "no file to reload"), (signal.SIGUSR2, "upgraded")):
        daemon.signal(number)
        daemon.await_log(line)
        assert round_trip(client, front, host) == upstream
    assert daemon.stop() == 0
