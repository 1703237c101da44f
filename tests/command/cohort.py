import shutil

from filelock import FileLock

from atypica.cli.main import main

CONTROLS = 12
# Twelve controls cannot reach p = 0.05.
FLAGS = ["--brain-extraction", "builtin", "--resolution", "4", "--method", "local", "rlle", "--alpha", "0.1"]
SPACE = "space-MNI152NLin2009aSym"


def atypica(*arguments):
    return main([str(argument) for argument in arguments])


def copy_of(cohort, folder):
    return [shutil.copytree(cohort / name, folder / name) for name in ("bids", "derivatives")]


def dates(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file() and "logs" not in path.parts}


def once(tmp_path_factory, worker_id, name, build):
    """A folder that `build` fills once for all workers. Tests only read it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / name
    with FileLock(f"{folder}.lock"):
        if not (folder / "finished").exists():
            build(folder)
            (folder / "finished").touch()
    return folder
