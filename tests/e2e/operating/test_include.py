"""A config in several files."""

import json
import os
import subprocess

import pytest

from tests.rig.mesh import make_key
from tests.rig.programs import MESAGATE, run
from tests.rig.sockets import text_of

from ..helpers import address, host_of, route


def write(path, *routes):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"routes": routes}))


def ports_in(printed):
    return [int(one["from"].rpartition(":")[2]) for one in json.loads(printed)["routes"]]


@pytest.fixture
def folder(lab):
    """Its name has wildcards, which must not count as part of a pattern."""
    (lab.folder / "[a]*").mkdir()
    return lab.folder / "[a]*"


def check(folder, include):
    (folder / "main.yaml").write_text(json.dumps({"include": include}))
    return run(MESAGATE, "check", "--print", "-c", folder / "main.yaml", check=False)


def test_a_reload_sees_new_and_removed_files_and_an_upgrade_keeps_them(lab):
    front, host, client, taken = address(), lab.udp(), lab.udp(), lab.udp()
    config, part = {"include": "conf.d/*.yaml"}, lab.folder / "conf.d/a.yaml"
    gateway = lab.gateway(config)
    gateway.await_log("no file has a route")
    assert gateway.upgrade()

    write(part, route(front, host))
    assert gateway.reload(config)
    assert gateway.upgrade()
    assert host_of(client, front, [host]) is host

    lab.file("conf.d/b.yaml", f"routes:\n\n- {{from: {taken.text}, to: {host.text}}}")
    assert not gateway.reload(config)
    gateway.await_log("conf.d/b.yaml:3:10: ")

    part.unlink()
    write(part.with_name("b.yaml"), route(other := address(), host))
    assert gateway.reload(config)
    assert [one["from"] for one in gateway.status()["forwarding"]] == [text_of(other)]


def test_each_file_counts_once_in_sorted_order_and_leftovers_not_at_all(folder):
    for port, name in enumerate(["10-b", "9-a", "Z", "a.yaml"], 1):
        write(folder / name, route(f":{port}", "h:1"))
    for name in [".hidden", "a.yaml~", "#a.yaml#", "a.yaml.bak", "a.yaml.dpkg-old", "a.yaml.rpmnew"]:
        (folder / name).write_text("[")
    (folder / "link").symlink_to("Z")
    (folder / "empty").touch()
    (folder / "inner").mkdir()
    assert ports_in(check(folder, ["*", "./*.yaml", "main.yaml", "none/*"]).stdout) == [1, 2, 3, 4]
    assert ports_in(check(folder, ["Z", "*"]).stdout) == [3, 1, 2, 4]


def test_a_config_map_s_links_are_followed_and_its_files_find_each_other(lab, folder):
    data = folder / "conf.d/..2027_01_01"
    write(data / "a.yaml", route(":1", "h:1", source_file="list.txt"))
    (data / "b.yaml").write_text("interfaces: {wan: {type: line, listen: ':2', key_file: mesh.key}}")
    (data / "list.txt").write_text("::1")
    make_key(lab)
    (lab.folder / "mesh.key").rename(data / "mesh.key")
    (data.parent / "..data").symlink_to(data.name)
    for file in data.iterdir():
        (data.parent / file.name).symlink_to(f"..data/{file.name}")
    printed = check(folder, "conf.d/*.yaml").stdout
    assert json.loads(printed)["routes"][0]["source_file"] == "conf.d/list.txt"
    for text in [printed, "include: conf.d/*.yaml"]:
        command = [MESAGATE, "check", "--print", "-c", "-"]
        assert subprocess.run(command, input=text, cwd=folder, capture_output=True, text=True).stdout == printed


def test_a_file_that_cannot_be_read_is_an_error(folder):
    os.mkfifo(folder / "fifo.1")
    (folder / "dangling.2").symlink_to("gone")
    (folder / "loop").symlink_to("loop")
    (folder / "conf.d").mkdir()
    reasons = {"*.1": "a pipe", "*.2": "No such file", "a.yaml": "No such file", "conf.d": "a folder"}
    for pattern, reason in (reasons | {"loop/*": "cannot list"}).items():
        result = check(folder, pattern)
        assert result.returncode == 2
        assert "main.yaml:1:13: include: " in result.stderr and reason in result.stderr
