"""A user's own filter, on `ssm.Filter` or on one of ours."""

import copy
import csv
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import streamssm as ssm

MODEL = ssm.local_level(process_var=1, measurement_var=4)
YS = [1.0, 3.0, 2.0, 50.0, 4.0, 6.0]


class Decaying(ssm.Filter):
    def __init__(self, share):
        self.share, self.level = share, np.zeros(1)

    def step(self, y, dt=1.0, u=None):
        if y < 0:
            raise ssm.InvalidValueError("y must not be negative")
        self.level += (1 - (1 - self.share) ** dt) * (y - self.level) + (0 if u is None else u)
        return SimpleNamespace(mean=self.level.copy())


class Bare(ssm.KalmanFilter):
    pass


class Clipping(ssm.KalmanFilter):
    def __init__(self, most):
        super().__init__(MODEL)
        self.most, self.clipped = most, 0

    def step(self, y, dt=None, u=None):
        self.clipped += bool(y > self.most)
        return super().step(np.minimum(y, self.most), dt, u)


class Counting(ssm.Filter):
    """Holds something that a checkpoint cannot, and says what to store in its place."""

    def __init__(self):
        self.seen = bytearray()

    def step(self, y, dt=None, u=None):
        self.seen += b"."
        return SimpleNamespace(mean=len(self.seen))

    def __getstate__(self):
        return len(self.seen)

    def __setstate__(self, count):
        self.seen = bytearray(count)


MAKERS = [lambda: Decaying(0.5), lambda: Bare(MODEL, gate=0.99), lambda: Clipping(5), Counting]


def means(f, ys):
    return np.array([f.step(y).mean for y in ys])


@pytest.mark.parametrize("make", MAKERS)
def test_step_many_takes_the_subclasses_own_steps(make):
    np.testing.assert_array_equal(make().step_many(YS).mean, means(make(), YS))


def test_step_many_passes_intervals_and_inputs_on():
    found = Decaying(0.5).step_many([8, 8], dt=[1, 2], u=[0, 1]).mean
    assert found.ravel().tolist() == [4, 8]


def test_a_refused_row_undoes_the_others():
    f = Decaying(0.5)
    with pytest.raises(ssm.InvalidValueError, match="row 2: y must not be negative"):
        f.step_many([1, 2, -1])
    assert f.level.tolist() == [0]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("way", ["checkpoint", "pickle", "copy"])
def test_it_goes_on_from_a_stored_state(make, way, tmp_path):
    f = make()
    means(f, YS[:4])
    ssm.save(f, tmp_path / "f")
    again = {
        "checkpoint": lambda: ssm.load(tmp_path / "f"),
        "pickle": lambda: pickle.loads(pickle.dumps(f)),
        "copy": lambda: copy.copy(f),
    }[way]()
    assert type(again) is type(f)
    np.testing.assert_array_equal(means(again, YS), means(f, YS))
    assert getattr(again, "clipped", None) == getattr(f, "clipped", None)


@pytest.mark.parametrize("make", MAKERS)
def test_a_bank_of_them_is_saved(make, tmp_path):
    bank = ssm.FilterBank(make())
    bank.step_many("ababab", YS)
    ssm.save(bank, tmp_path / "bank")
    found = ssm.load(tmp_path / "bank").step("b", 7.0).mean
    np.testing.assert_array_equal(found, means(make(), [*YS[1::2], 7.0])[-1])


@pytest.mark.parametrize("make", MAKERS)
def test_a_pipeline_of_them_resumes(make, tmp_path):
    source, sink = tmp_path / "in.csv", tmp_path / "out.csv"
    for count in (3, 6):
        source.write_text("x\n" + "".join(f"{y}\n" for y in YS[:count]))
        ssm.Pipeline(source, make(), sink, checkpoint=tmp_path / "state").run()
    rows = list(csv.DictReader(sink.read_text().splitlines()))
    found = [float(row.get("x") or row["z0"]) for row in rows]
    np.testing.assert_allclose(found, means(make(), YS).ravel(), rtol=1e-12)


def test_loading_imports_no_module_that_the_file_names(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import streamssm\nprint('imported')\nclass Mine(streamssm.Filter): pass\n"
    )

    def python(code):
        return subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)

    assert not python("import mine, streamssm; streamssm.save(mine.Mine(), 'f')").returncode
    refused = python("import streamssm; streamssm.load('f')")
    assert not refused.stdout
    assert "a filter of your own, mine.Mine; define or import that first" in refused.stderr
