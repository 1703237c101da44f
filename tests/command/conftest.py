import pytest
from filelock import FileLock

from atypica.cli import demo
from tests.command.cohort import CONTROLS, FLAGS


@pytest.fixture(scope="session")
def cohort(tmp_path_factory, worker_id):
    """The demo, at a coarse resolution, run once for all workers. Tests only read it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "a démo"
    with FileLock(f"{folder}.lock"):
        if not (folder / "finished").exists():
            assert demo.main([str(folder), "--controls", str(CONTROLS), *FLAGS]) == 0
            (folder / "finished").touch()
    return folder
