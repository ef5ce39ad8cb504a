"""What an earlier release pickled still opens, and goes on as it would have."""

import pickle
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose
from support import pickled, stored

FOLDERS = sorted(stored.FIXTURES.glob("pickles-*"))
ENTRIES = [
    pytest.param(entry, content, id=f"{folder.name}/{entry['label']}")
    for folder in FOLDERS
    for entry, content in pickled.read(folder)
    if entry["label"].lower() not in stored.MIGRATED
]


@pytest.mark.parametrize(("entry", "content"), ENTRIES)
def test_a_pickle_goes_on(entry, content):
    loaded = pickle.loads(content)
    if "next" in entry:
        ys = [tuple(y) if isinstance(y, list) else y for y in entry["next"]]
        assert_allclose(stored.go_on(loaded, ys), entry["gives"], rtol=1e-8)
    elif isinstance(entry["reads"], str):
        assert pickled.reading(loaded) == entry["reads"]
    else:
        assert_allclose(pickled.reading(loaded), entry["reads"], rtol=1e-8)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda it: it.name)
def test_a_pickled_class_or_function_is_the_public_one(folder):
    loaded = pickle.loads((folder / "names.pickle").read_bytes())
    assert len(loaded) > 90
    assert loaded.items() <= pickled.public_names().items()


def test_pickles_open_in_a_process_that_has_imported_nothing():
    program = "import pickle, sys; print(len(pickle.load(sys.stdin.buffer)))"
    content = (FOLDERS[0] / "names.pickle").read_bytes()
    assert int(subprocess.check_output([sys.executable, "-c", program], input=content)) > 90
