"""Model files: what is written comes back, and anything else is refused by name."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from learning_cases import HEAVY, PAPER, random_model

from quadsafe_ros.agent.settings import Settings
from quadsafe_ros.errors import InputError
from quadsafe_ros.learning.load import load_margin_model
from quadsafe_ros.learning.model_file import read_model, write_model
from quadsafe_ros.safety.vehicle import Vehicle

TEAM = {"uav1": PAPER, "uav2": HEAVY}


@pytest.fixture
def path(tmp_path):
    write_model(random_model("vehicles", TEAM), tmp_path / "m.npz")
    return tmp_path / "m.npz"


def rewrite(path, header=None, **changes):
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    arrays["header"] = np.array(json.dumps(json.loads(arrays["header"].item()) | (header or {})).encode())
    np.savez(path, **{key: value for key, value in (arrays | changes).items() if value is not None})


def same(one, two):
    processes = zip(one.pairs + one.forces, two.pairs + two.forces, strict=True)
    arrays = all(np.array_equal(vars(a)[key], vars(b)[key]) for a, b in processes for key in vars(a))
    plain = ("kind", "members", "beta", "fallback", "notes")
    return arrays and all(getattr(one, key) == getattr(two, key) for key in plain)


@pytest.mark.parametrize("kind", ["types", "vehicles", "paper"])
def test_a_model_comes_back_as_it_was(kind, tmp_path):
    model = random_model(kind, TEAM)
    write_model(model, tmp_path / "any name")
    assert same(read_model(tmp_path / "any name"), model)
    assert os.listdir(tmp_path) == ["any name"]


def test_a_failed_write_keeps_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_model(random_model("types", TEAM), path)
    assert path.read_bytes() == before and os.listdir(path.parent) == ["m.npz"]


def test_no_cut_or_flipped_byte_is_misread(path):
    good, model, rng = path.read_bytes(), read_model(path), np.random.default_rng(0)
    refused = 0
    for place in rng.integers(len(good), size=120):
        flipped = good[:place] + bytes([good[place] ^ 1 << rng.integers(8)]) + good[place + 1 :]
        for content in (flipped, good[:place]):
            path.write_bytes(content)
            try:
                assert same(read_model(path), model)  # a zip file has bytes that mean nothing
            except InputError as error:
                assert f"{path}: is damaged" in str(error)
                refused += 1
    assert refused > 180


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"header": {"format": 2}}, "has model format 2"),
        ({"header": {"format": "one"}}, "is damaged"),
        ({"header": {"content": "weights"}}, "no quadsafe header"),
        ({"header": {"kind": "forest"}}, "kind 'forest'"),
        ({"header": {"beta": -1}}, "beta"),
        ({"header": {"members": {}}}, "0 members"),
        ({"pair0_weights": None}, "lacks 'pair0_weights'"),
        ({"pair0_weights": np.zeros((1, 9))}, "pair0_weights"),
        ({"force1_points": np.full((10, 6), np.nan)}, "force1_points"),
        ({"pair0_noise": -np.ones(1)}, "pair0_noise must be positive"),
        ({"pair0_noise": np.array([{}], dtype=object)}, "allow_pickle"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(path, changes, cause):
    rewrite(path, **changes)
    with pytest.raises(InputError, match=cause) as error:
        read_model(path)
    assert str(path) in str(error.value)


@pytest.mark.parametrize(
    ("settings", "vehicles", "cause"),
    [
        ({"alpha": 6}, TEAM, "trained for alpha 8, not 6"),
        ({"alpha": (8, 8, 8, 7)}, TEAM, r"alpha 8, not \[8, 8, 8, 7\]"),
        ({"d_min": 0.9}, TEAM, "trained for d_min 0.8, not 0.9"),
        ({"downwash": 2}, TEAM, "trained for downwash 1, not 2"),
        ({}, {"uav1": Vehicle(mass=1.4)}, "another vehicle than uav1: its uav1 has mass 1.3, not 1.4"),
        ({}, {"uav1": Vehicle(max_torque=2)}, "max_torque 2.5, not 2"),
        ({}, {"uav3": PAPER}, "the vehicles uav1, uav2, not for uav3"),
    ],
)
def test_a_model_for_something_else_is_refused(path, settings, vehicles, cause):
    with pytest.raises(InputError, match=cause) as error:
        load_margin_model(Settings(gp=str(path), **settings), vehicles)
    assert str(path) in str(error.value)


def test_a_model_of_types_takes_any_name_but_no_other_type(path):
    write_model(random_model("types", {"heavy": HEAVY}), path)
    assert load_margin_model(Settings(gp=str(path)), {"x": HEAVY, "y": HEAVY}) is not None
    with pytest.raises(InputError, match=r"than z: its heavy has mass 2, not 1\.3"):
        load_margin_model(Settings(gp=str(path)), {"x": HEAVY, "z": PAPER})
    with pytest.raises(InputError, match="cannot read the model"):
        load_margin_model(Settings(gp=str(path.parent / "none.npz")), {})
    assert load_margin_model(Settings(), TEAM) is None


def test_flying_a_model_imports_no_torch(path):
    code = (
        "import sys; from quadsafe_ros.agent.settings import Settings;"
        "from quadsafe_ros.learning.load import load_margin_model;"
        "load_margin_model(Settings(gp=sys.argv[1]), {}); sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, str(path)], timeout=300).returncode == 0
