"""The keys of the config, as the schema lists them, and values that are drawn from it alone."""

import json

from tests.rig.programs import ROOT

_SCHEMA = json.loads((ROOT / "packaging/mesagate.schema.json").read_text())
SECTIONS = {"file": _SCHEMA} | {name: one for name, one in _SCHEMA["definitions"].items() if "properties" in one}


def listed(value):
    """A single value may stand for a list."""
    return value if isinstance(value, list) else [value]


def _forms(schema):
    """Each form that a value may take, and each that its items may take."""
    yield schema
    inner = [schema.get(keyword) for keyword in ("items", "additionalProperties")]
    for one in filter(None, [*schema.get("anyOf", []), *schema.get("allOf", []), *inner]):
        yield from _forms(one)


def _section_of(schema):
    names = (form.get("$ref", "").rpartition("/")[2] for form in _forms(schema))
    return next((name for name in names if name in SECTIONS), None)


def words(section, key):
    """The values that the schema lists. Of the many ways to write a boolean, only two are given."""
    forms = list(_forms(SECTIONS[section]["properties"][key]))
    found = [word for form in forms for word in form.get("enum", [form["const"]] if "const" in form else [])]
    return [True, False] if "yes" in found else found


def _values(section, key):
    schema = SECTIONS[section]["properties"][key]
    bounds = [(form["minimum"], form["maximum"]) for form in _forms(schema) if "maximum" in form]
    numbers = [number for low, high in bounds for number in (low, low + 1, (low + high) // 2, high)]
    default = [schema["default"]] if "default" in schema else []
    return words(section, key) + numbers or default + schema.get("examples", [])


def draw(random, section, chosen=None, chance=0.35):
    """A map of this section. `chosen` has the caller's own values, with None for a key that is to be left out. Each
    other key is present by chance, and so a key that is new in the schema is drawn too."""
    result = {}
    for key, schema in SECTIONS[section]["properties"].items():
        if key in (chosen or {}):
            result[key] = chosen[key]
        elif random.random() < chance:
            inner = _section_of(schema)
            result[key] = draw(random, inner) if inner else random.choice(_values(section, key) or [None])
    return {key: value for key, value in result.items() if value is not None}


def all_features():
    """Every key, and every word of every key."""
    keys = [(section, key) for section, schema in SECTIONS.items() for key in schema["properties"]]
    return {*keys, *((*key, word) for key in keys for word in words(*key))}


def features(section, value):
    """The keys and words that this map uses, also in the maps within it."""
    for key, given in value.items():
        yield section, key
        if given in words(section, key):
            yield section, key, given
        schema = SECTIONS[section]["properties"][key]
        if inner := _section_of(schema):
            for item in given.values() if "additionalProperties" in schema else listed(given):
                yield from features(inner, item) if isinstance(item, dict) else ()
