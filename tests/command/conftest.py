import pytest

from atypica.cli import demo
from tests.command.cohort import CONTROLS, FLAGS, once


@pytest.fixture(scope="session")
def cohort(tmp_path_factory, worker_id):
    """The demo, at a coarse resolution."""

    def build(folder):
        assert demo.main([str(folder), "--controls", str(CONTROLS), *FLAGS]) == 0

    return once(tmp_path_factory, worker_id, "a démo", build)
