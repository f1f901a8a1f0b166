"""The manual agrees with itself and with the programs."""

import re

import pytest

from tests.rig.identities import make_identity
from tests.rig.programs import MESAGATE, ROOT, run

from ..dns import ANSWER, dig, start_unbound
from ..helpers import address, once, route

pytestmark = once

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def prose_of(page):
    return CODE_BLOCK.sub("", page.read_text())


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """Each link within the project, as a file and an anchor."""
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose_of(page)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def yaml_examples():
    for page in PAGES:
        blocks = [text for language, text in CODE_BLOCK.findall(page.read_text()) if language == "yaml"]
        configs = [text for text in blocks if re.search(r"^[^#\n]", text, re.MULTILINE)]  # more than a comment
        yield from (pytest.param(text, id=f"{page.name}-{number}") for number, text in enumerate(configs, 1))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links_of(page)
        if not file.exists() or (anchor and anchor not in anchors_of(file))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) - {file for file, _ in links_of(PAGES[0])} == set()


@pytest.mark.parametrize("example", list(yaml_examples()))
def test_an_example_is_a_valid_config(lab, example):
    for name in set(re.findall(r"[\w-]+\.key\b", example)):
        lab.file(name, run(MESAGATE, "keygen").stdout)
    for name in re.findall(r"[\w-]+\.id\b", example):
        make_identity(lab, name)
    for name in re.findall(r"[\w-]+\.txt\b", example):
        lab.file(name, "")
    result = run(MESAGATE, "check", "-c", lab.file("example.yaml", example), check=False)
    assert result.returncode == 0, result.stderr


def test_the_first_config_works_beside_a_desktop_s_mdns_responder(lab, root):
    net, readme = lab.namespace(), PAGES[0].read_text()
    lab.udp("0.0.0.0", 5353, net)
    config = next(text for language, text in CODE_BLOCK.findall(readme) if language == "yaml")
    lab.start(*net.entry, MESAGATE, "run", "-c", lab.file("dns.yaml", config)).await_log("is ready")
    port = int(re.search(r"dig @127.0.0.1 -p (\d+)", readme)[1])
    start_unbound(lab, "127.0.0.1", 53, wrapper=net.entry)
    assert dig(("127.0.0.1", port), "www.test", wrapper=net.entry) == ANSWER


def test_only_examples_of_mdns_use_its_port():
    files = [
        *PAGES[:1],
        *PAGES[2:],
        *ROOT.glob("packaging/*/*"),
        *ROOT.glob("examples/**/*.yaml"),
        ROOT / "scripts/run.sh",
    ]
    lines = [line for file in files for line in file.read_text().splitlines() if re.search(r"\b5353\b", line)]
    assert [line for line in lines if not re.search("224.0.0.251|mDNS", line)] == []


def test_each_drop_reason_has_one_row_with_a_cause_and_a_remedy(lab):
    metrics = lab.gateway({"routes": [route(address(), lab.udp())]}).get("/metrics")[1]
    reasons = re.findall(r'^mesagate_packets_dropped_total\{reason="(\w+)"\}', metrics, re.MULTILINE)
    section = (ROOT / "docs/troubleshooting.md").read_text().partition("## Drop reasons")[2]
    rows = re.findall(r"^\| `(\w+)` \| [^|]+ \| [^|]+ \|$", section, re.MULTILINE)
    assert reasons and sorted(rows) == sorted(reasons)
