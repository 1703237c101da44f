import json

import numpy as np
import pytest

from atypica.errors import ModelError
from atypica.io.files import replacing, sha256
from atypica.io.models import find_models, load_model, save_model
from atypica.settings.common import Preprocessing


@pytest.fixture
def folder(tmp_path):
    return save_model(tmp_path / "models/anomaly/glm", "anomaly", Preprocessing(), {"a": 1}, {"sd": np.arange(9.0)})


def edit(folder, **changes):
    (folder / "model.json").write_text(json.dumps(json.loads((folder / "model.json").read_text()) | changes))


def as_pickle(folder):
    np.save(folder / "sd.npy", np.array([{}], dtype=object))
    edit(folder, files={"sd.npy": sha256(folder / "sd.npy")})


def test_a_model_is_found_from_any_folder_above_it(folder):
    assert [find_models(path) for path in (folder, *folder.parents[:3])] == [[folder]] * 4
    saved = load_model(folder)
    assert (saved.details, list(saved.arrays["sd"])) == ({"a": 1}, list(range(9)))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: edit(folder, format_version=99), "Upgrade atypica"),
        (lambda folder: edit(folder, files=[]), "model.json: missing or damaged"),
        (lambda folder: (folder / "model.json").write_text("{"), "model.json: missing or damaged"),
        (lambda folder: (folder / "sd.npy").unlink(), "sd.npy: missing"),
        (lambda folder: np.save(folder / "sd.npy", np.ones(9)), "sd.npy: missing, or changed"),
        (as_pickle, "cannot be read"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(folder, damage, cause):
    damage(folder)
    with pytest.raises(ModelError, match=cause):
        load_model(folder)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(RuntimeError), replacing(tmp_path / "a.txt") as partial:
        partial.write_text("ne")
        raise RuntimeError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
