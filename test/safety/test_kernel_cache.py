"""An upgrade must never fly the machine code of the release before it."""

import shutil

import pytest

from quadsafe_ros.safety import jit


@pytest.mark.parametrize("changed", ["safety/barrier.py", "safety/qp.py", "control/tuning.py"])
def test_a_change_to_a_kernel_or_to_its_constants_gets_a_new_cache(tmp_path, monkeypatch, changed):
    for layer in ("safety", "control", "agent"):
        shutil.copytree(jit._PACKAGE / layer, tmp_path / layer, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    before = jit._cache_folder.__wrapped__("agent")
    (tmp_path / changed).write_text((tmp_path / changed).read_text() + "\nNEW = 1\n")
    assert jit._cache_folder.__wrapped__("agent") != before
