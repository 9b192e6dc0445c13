"""Each test in this folder runs once for each release that has samples."""

import pytest
from released import RELEASES, SAMPLES, read_json, unpack


@pytest.fixture(scope="session", params=RELEASES)
def stored(request, tmp_path_factory):
    """A copy of the release's samples, as the release wrote them."""
    folder = tmp_path_factory.mktemp(request.param)
    unpack(SAMPLES / request.param, folder)
    return folder


@pytest.fixture(scope="session")
def expected(stored):
    """What the release itself read from the samples, or computed from them."""
    return read_json(stored / "expected.json")


@pytest.fixture(scope="session")
def released(stored):
    """The release's interface."""
    return read_json(stored / "interface.json")
