"""Where compiled code is cached, if neither its own folder nor the home folder can be written."""

import os
import tempfile

import numba
import pytest

from radar_odometry.core.jit import compiled


@pytest.fixture
def double(tmp_path, monkeypatch):
    """A plain function. Files stand where numba's folders would, since root ignores modes."""
    source = tmp_path / "module.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    names = {"__name__": __name__}
    exec(compile(source.read_text(), source, "exec"), names)
    return names["double"]


def test_the_second_start_loads_from_a_temporary_folder(double):
    first, second = compiled(double), compiled(double)
    assert (first(2), second(2)) == (4, 4)
    assert not first.stats.cache_hits and second.stats.cache_hits
    assert numba.config.CACHE_DIR == ""


def test_a_temporary_folder_that_others_can_write_to_is_not_used(double, tmp_path):
    folder = tmp_path / f"radar_odometry-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert compiled(double)(2) == 4
    assert not any(folder.iterdir())
