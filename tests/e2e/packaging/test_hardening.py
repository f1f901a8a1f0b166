"""Optimised builds check bounds."""

import json
import re
import shlex

import pytest

from tests.rig.programs import BIN, MESAGATE, ROOT, run

from ..helpers import once

pytestmark = once

PROBE = "#include <cstring>\n#include <vector>\n"
USER = """cmake_minimum_required(VERSION 3.25)
project(user CXX)
add_subdirectory("{root}" mesagate)
add_library(user probe.cpp)
target_link_libraries(user mesagate::monitor)
"""


def checks_in(lab, source, file, *options):
    """The level of _FORTIFY_SOURCE and the state of the assertions, as the compiler sees them in that file."""
    build, common = lab.folder / "build", ["-DMESAGATE_MONITOR_ONLY=ON", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON"]
    run("cmake", "-G", "Ninja", "-S", source, "-B", build, *common, *options)
    [entry] = [one for one in json.loads((build / "compile_commands.json").read_text()) if one["file"].endswith(file)]
    compiler = shlex.split(entry["command"].partition(" -o ")[0])
    macros = run(*compiler, "-Werror", "-E", "-dM", lab.file("probe.cpp", PROBE)).stdout
    return int(re.search(r"define __USE_FORTIFY_LEVEL (\d)", macros)[1]), "define _GLIBCXX_ASSERTIONS" in macros


@pytest.mark.parametrize(
    "option, expected",
    [
        ("-DCMAKE_BUILD_TYPE=Release", (3, True)),
        ("-DCMAKE_CXX_FLAGS=-D_FORTIFY_SOURCE=2 -D_GLIBCXX_ASSERTIONS=", (2, True)),
        ("-DCMAKE_CXX_FLAGS_RELEASE=-O0", (0, True)),
        ("-DMESAGATE_HARDENING=OFF", (0, False)),
    ],
)
def test_a_plain_build_has_the_checks_unless_its_builder_chooses_otherwise(lab, option, expected):
    assert checks_in(lab, ROOT, "futex.cpp", option) == expected


def test_a_user_of_the_monitor_library_does_not_get_them(lab):
    lab.file("CMakeLists.txt", USER.format(root=ROOT))
    lab.file("probe.cpp", PROBE)
    assert checks_in(lab, lab.folder, "probe.cpp", "-DCMAKE_BUILD_TYPE=Release", "-DMESAGATE_HARDENING=ON") == (
        0,
        False,
    )


@pytest.mark.skipif(BIN.parent.name not in ("release", "test"), reason="only these presets are optimised")
def test_the_program_calls_both_kinds_of_check():
    imports = run("nm", "--dynamic", "--undefined-only", MESAGATE).stdout
    assert "__glibcxx_assert_fail" in imports and re.search(r"__\w+_chk@", imports)
