"""The schema for editors against the parser, and the man pages and completions against --help."""

import copy
import json
import re

import jsonschema
import pytest
import yaml

from tests.rig.identities import make_identity
from tests.rig.mesh import make_key
from tests.rig.programs import BIN, MESAGATE, ROOT, run

from ..helpers import once

pytestmark = once

PACKAGING = ROOT / "packaging"
SCHEMA = json.loads((PACKAGING / "mesagate.schema.json").read_text())
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)
MAPS = {"file": SCHEMA, **{name: one for name, one in SCHEMA["definitions"].items() if "properties" in one}}

# One of everything, with nothing that could be left out.
BASE = {
    "log": {},
    "limits": {},
    "interfaces": {
        "udp": {"listen": "0.0.0.0:1"},
        "line": {"type": "line", "listen": "0.0.0.0:2", "key_file": "mesh.key"},
        "site": {"type": "line", "listen": "0.0.0.0:6", "key_file": "mesh.key", "uplinks": [{"from": "eth0"}]},
        "lan": {"type": "lan", "listen": "0.0.0.0:3", "key_file": "mesh.key"},
        "narrow": {
            "type": "line",
            "listen": "0.0.0.0:9",
            "key_file": "mesh.key",
            "bandwidth": {"out": "5Mbit/s", "in": "auto"},
        },
        "trusting": {
            "type": "line",
            "listen": "0.0.0.0:7",
            "identity_file": "gateway.id",
            "trust": {"other": {"key": "mesagate-public1:MeAwP9ZBjS+MDni5HyLoyu0Pvkhlbc9HZ+SDT3Abj2I="}},
        },
        "guests": {"listen": "0.0.0.0:4", "group": "broadcast", "device": "eth1"},
    },
    "networks": {
        "hosts": {"hosts": [{"address": "a.example.net:1"}, "192.0.2.1:1"], "health": {}},
        "probed": {"hosts": "192.0.2.1:1", "health": {"send": "ping", "expect": "pong"}},
        "group": {"interface": "guests"},
        "static": {"via": "other"},
    },
    "routes": [
        {"from": "127.0.0.1:5", "to": "hosts"},
        {
            "from": "127.0.0.1:8",
            "to": "hosts",
            "max_sessions": {"per_source": 1, "total": 2},
            "bandwidth": {"per_source": "1Mbit/s", "total": "2Mbit/s"},
            "source_bits": {"ipv4": 24, "ipv6": 48},
        },
    ],
}
# Where each variant of each map is in it.
PLACES = {
    "file": [()],
    "log": [("log",)],
    "limits": [("limits",)],
    "interface": [("interfaces", name) for name in ("udp", "line", "lan", "trusting")],
    "trust": [("interfaces", "trusting", "trust", "other")],
    "uplink": [("interfaces", "site", "uplinks", 0)],
    "line_bandwidth": [("interfaces", "narrow", "bandwidth")],
    "network": [("networks", name) for name in ("hosts", "group", "static")],
    "host": [("networks", "hosts", "hosts", 0)],
    "health": [("networks", name, "health") for name in ("hosts", "probed")],
    "route": [("routes", 0)],
    **{name: [("routes", 1, name)] for name in ("max_sessions", "bandwidth", "source_bits")},
}
ABSENT = object()

each_map = pytest.mark.parametrize("name", MAPS)
each_program = pytest.mark.parametrize("program", ["mesagate", "mesagate-gen"])


def at(config, place):
    return at(config[place[0]], place[1:]) if place else config


def changed(place, key, value):
    config = copy.deepcopy(BASE)
    at(config, place).pop(key, None)
    if value is not ABSENT:
        at(config, place)[key] = value
    return config


@pytest.fixture
def check(lab):
    make_key(lab)
    make_identity(lab, "gateway.id")
    lab.file("bans.txt", "192.0.2.0/24")
    return lambda config: run(MESAGATE, "check", "--print", "-c", lab.file("a.yaml", json.dumps(config)), check=False)


def choices(rule):
    """The schemas of which a value must match one."""
    return [one for choice in rule["anyOf"] for one in choices(choice)] if "anyOf" in rule else [rule]


def words_of(rule):
    return [word for choice in choices(rule) for word in choice.get("enum", [])]


def listed(pattern, text):
    return {word for words in re.findall(pattern + " (.*)", text) for word in words.split(", ")}


def test_the_schema_is_sound_and_takes_what_the_parser_prints(check):
    VALIDATOR.check_schema(SCHEMA)
    VALIDATOR.validate(BASE)
    VALIDATOR.validate(json.loads(check(BASE).stdout))


@each_map
def test_both_know_the_same_keys(check, name):
    errors = "".join(check(changed(place, "qqqqqqqq", 1)).stderr for place in PLACES[name])
    assert listed("allowed are", errors) == set(MAPS[name]["properties"])


@each_map
def test_both_know_the_same_words_and_ranges(check, name):
    for key, rule in MAPS[name]["properties"].items():
        errors = "".join(check(changed(place, key, "?")).stderr for place in PLACES[name])
        assert listed(f"{key}: .* choose from", errors) == {str(word).lower() for word in words_of(rule)}, key
        ranges = {(str(one["minimum"]), str(one["maximum"])) for one in choices(rule) if "minimum" in one}
        assert set(re.findall(r"whole number from (\d+) to (\d+)", errors)) == ranges, key


@each_map
def test_both_have_the_same_defaults(check, name):
    defaults = {key: rule["default"] for key, rule in MAPS[name]["properties"].items() if "default" in rule}
    for key, default in defaults.items():
        results = [[check(changed(place, key, one)).stdout for one in (default, ABSENT)] for place in PLACES[name]]
        assert any(given for given, _ in results), key
        assert all(given == absent for given, absent in results if given), key


@each_map
def test_both_take_and_refuse_the_same_settings(check, name):
    trials = [("qqqqqqqq", 1), ("x-note", {"any": ["thing"]})]
    for key, rule in MAPS[name]["properties"].items():
        values = [*rule.get("examples", []), *words_of(rule), *([rule["default"]] if "default" in rule else [])]
        trials += [(key, value) for value in (*values, [*values[:1]], [[]], None, ABSENT)]
    # Without its interfaces the file names one that does not exist, which no schema can know.
    trials = [(key, value) for key, value in trials if (key, value) != ("interfaces", ABSENT)]
    configs = [(place, key, value, changed(place, key, value)) for place in PLACES[name] for key, value in trials]
    assert [one for *one, config in configs if VALIDATOR.is_valid(config) != (check(config).returncode == 0)] == []


def test_both_take_a_variable_for_any_kind_of_value(check):
    config = changed(("interfaces", "line"), "listen", "${UNSET:-0.0.0.0:2}")
    config.update(dispatchers="${UNSET:-2}", realtime="${UNSET:-false}")
    config["routes"][0].update(idle="${UNSET:-5}s", source=["${UNSET:-10.0.0.0/8}"], priority="${UNSET:-low}")
    assert check(config).returncode == 0
    VALIDATOR.validate(config)


def test_both_take_the_examples_in_the_manual(lab):
    examples = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/configuration.md").read_text(), re.S)
    assert examples
    make_key(lab)
    for example in examples:
        for name in re.findall(r"[\w-]+\.txt\b", example):
            lab.file(name, "")
        assert run(MESAGATE, "check", "-c", lab.file("a.yaml", example)).stdout.endswith(": OK\n")
        VALIDATOR.validate(yaml.safe_load(example))


def page(name):
    return (PACKAGING / "man" / name).read_text().replace("\\-", "-")


def sections(name):
    """The title of each subsection, and the tags of its items."""
    found = re.findall(r"^\.SS (.*?)\n(.*?)(?=^\.S[SH])", page(name), re.M | re.S)
    return [(title, re.findall(r"^\.TP\n(.*)", body, re.M)) for title, body in found]


def offered(program, *command):
    """The commands and options that --help lists."""
    text = run(BIN / program, *command, "--help").stdout
    return {word for words in re.findall(r"^  ([-a-z]\S*)", text, re.M) for word in words.split(",")}


def commands(program):
    return {word for word in offered(program) if not word.startswith("-")}


@each_program
def test_the_man_page_has_the_options_of_each_command(program):
    described = {}
    for title, tags in sections(f"{program}.1"):
        for command in title.split(", "):
            described.setdefault(command, {"-h", "--help"}).update(re.findall(r"\\fB(-[-\w]+)", " ".join(tags)))
    assert described == {command: offered(program, command) for command in commands(program)}
    assert all(f"\\fB{word}" in page(f"{program}.1") for word in offered(program) - commands(program))


def test_the_man_page_of_the_file_has_the_keys_of_each_map():
    assert dict(sections("mesagate.yaml.5")) == {
        name: [f".B {key}" for key in one["properties"]] for name, one in MAPS.items()
    }


def test_the_man_pages_format_without_warnings():
    assert run("groff", "-man", "-ww", "-z", *(PACKAGING / "man").iterdir()).stderr == ""


def complete(shell, program, *words):
    scripts = {
        "bash": 'source "$0"; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); '
        '_mesagate "$1" "${@: -1}" "${@: -2:1}"; printf "%s\\n" "${COMPREPLY[@]}"',
        "zsh": '_describe() { print -l -- ${${(P)2}%%:*} }; words=("$@") CURRENT=$#; source $0',
    }
    completion = PACKAGING / f"completion/mesagate.{shell}"
    return set(run(shell, "-c", scripts[shell], completion, BIN / program, *words).stdout.split())


@each_program
@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_the_shell_completes_commands_and_options(shell, program):
    for command in [[], *([one] for one in commands(program))]:
        assert complete(shell, program, *command, "") == offered(program, *command)


def test_bash_completes_beginnings_and_values(lab):
    file = lab.file("gateway.yaml", "")
    assert complete("bash", "mesagate", "r") == {"run", "routes", "reload"}
    assert complete("bash", "mesagate", "check", "--print", "--c") == {"--config"}
    assert complete("bash", "mesagate", "run", "-c", lab.folder / "gate") == {str(file)}
    assert complete("bash", "mesagate", "status", "--admin", "") == set()
