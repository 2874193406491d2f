"""Files as people save them give the clean file's result, or a message with the cause."""

import re
from pathlib import Path

import pytest

from quadsafe_ros.errors import InputError
from quadsafe_ros.files import yaml_reader
from quadsafe_ros.files.shipped import config_dir
from quadsafe_ros.files.yaml_reader import parse_yaml, read_yaml, write_yaml

# The profile template is left blank on purpose, so that it cannot be flown unfilled.
SHIPPED = [path for path in sorted(config_dir().glob("*/*.yaml")) if path.stem != "template"]
SHIPPED += sorted(Path(__file__).parents[2].glob("deploy/*.yaml"))
ACCENTS = "# réglé à l'été… d’après Jürgen\n"
FORMS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "crlf converted twice": lambda text: text.replace("\n", "\r\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "accents": lambda text: (ACCENTS + text).encode(),
    "accents in a code page": lambda text: (ACCENTS + text).encode("cp1252", "replace"),
    "garbled accents": lambda text: ("# Å d_min: 9 ™".encode().decode("latin-1") + "\n" + text).encode(),
    "tab indentation": lambda text: re.sub(
        r"(?m)^(  )+", lambda run: "\t" * (len(run[0]) // 2), text
    ).encode(),
    "tab after the colon": lambda text: text.replace(": ", ":\t").encode(),
    "trailing tabs": lambda text: text.replace("\n", " \t\n").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "document markers": lambda text: f"---\n{text}---\n".encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


def read(tmp_path, content):
    path = tmp_path / "team.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_yaml(path)


@pytest.mark.parametrize("form", FORMS)
def test_every_shipped_file_reads_the_same_in_each_form(tmp_path, form):
    assert SHIPPED
    for path in SHIPPED:
        assert read(tmp_path, FORMS[form](path.read_text(encoding="utf-8"))) == read_yaml(path), path


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-2", 0.01),
        ("1E3", 1000.0),
        (".5", 0.5),
        ("+2.", 2.0),
        ("010", 10),
        ("1:30", "1:30"),
        ("no", "no"),
        ("none", "none"),
        ("2026-01-02", "2026-01-02"),
        ("'1'", "1"),
        ("FALSE", False),
        ("~", None),
    ],
)
def test_scalars_mean_what_they_look_like(text, value):
    found = parse_yaml(text, "text")
    assert found == value and type(found) is type(value)


def test_merges_and_aliases(tmp_path):
    data = read(tmp_path, "a: &a {x: 1, y: 2}\nb: &b {x: 3, z: 4}\nc: {<<: [*a, *b], y: 5}\n")
    assert data["c"] == {"x": 1, "y": 5, "z": 4}


def test_text_stays_text_when_written(tmp_path):
    data = {"names": ["1e3", "010", "no", "tRue", "nUll", "~", "", "é: #"], "numbers": [1e-7, 1e22, 3, None]}
    write_yaml(data, tmp_path / "out.yaml")
    assert read_yaml(tmp_path / "out.yaml") == data


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
REFUSED = {
    "line 3: 'd_min' is given twice; keep this or line 1": "d_min: 1\nseed: 0\nd_min: 2\n",
    "line 1: 'floor' has no value": "floor:\nseed: 0\n",
    "decimals with a point": "network: {delay: 0,02}\n",
    "space after the colon": "network: {delay:0.02}\n",
    "save the file as UTF-8": "name: café\n".encode("cp1252"),
    "line 3: a second document": "a: 1\n---\na: 2\n",
    "flow sequence on line 1": "a: [1, 2\nb: 3\n",
    "depends on the width of a tab": "a:\n  b:\n    c: 1\n\td: 2\n",
    "is not supported": "a: !!python/object/apply:os.getcwd []\n",
    "no complete anchor": "a: &a [*a]\n",
    "merges only mappings": "a: {<<: 3}\n",
    "a key must be plain text": "[1, 2]: 3\n",
    "the file is empty": "# nothing\n",
    "expected `key: value` lines": "- 1\n",
    "not YAML text": b"PK\x03\x04\x00\x00",
    "limit of 4 MiB": b"#" * (yaml_reader.MAX_BYTES + 1),
    "limit of 20 levels": "a: " + "[" * 100,
    "limit of 500000 values": LAUGHS,
    "limit of 20000 aliases": "a: &a 1\nb: [" + "*a," * 20_001 + "]",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, REFUSED[cause])
    assert "team.yaml" in str(refusal.value) and cause in str(refusal.value)
