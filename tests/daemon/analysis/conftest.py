from contextlib import closing

import pytest

from tests.support.refits import Measured
from tests.support.virtual import Bench


@pytest.fixture(scope="session")
def measured_desk(tmp_path_factory):
    with closing(Bench(tmp_path_factory.mktemp("desk"))) as rig:
        return Measured(rig.run(125).site.path)


@pytest.fixture
def desk(measured_desk, tmp_path):
    """Four rounds of the example `desk`, in a copy of the test's own."""
    return measured_desk.copy(tmp_path / "desk")
