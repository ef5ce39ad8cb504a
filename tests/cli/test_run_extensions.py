"""What the command and a pipeline do with a model or a filter that they have never heard of."""

import sys
from types import SimpleNamespace

import pytest

import streamssm as ssm


class Average(ssm.Filter):
    count = total = 0

    def step(self, y, dt=None, u=None):
        self.count, self.total = self.count + 1, self.total + y
        return SimpleNamespace(mean=self.total / self.count, step=self.count - 1)


class Doubling(ssm.KalmanFilter):
    def step(self, y, dt=None, u=None):
        return super().step(2 * y, dt, u)


@pytest.mark.parametrize(
    ("make", "name", "expected"),
    [
        (Average, "z0", [1, 10, 2, 20, 3]),
        (lambda: Doubling(ssm.local_level(process_var=0, measurement_var=1)), "x", [2, 20, 4, 40, 6]),
    ],
)
def test_a_subclass_of_filter_runs_and_is_checkpointed(command, write, monkeypatch, make, name, expected):
    monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(make=make))
    path = write("key,x\na,1\nb,10\na,3\nb,30\na,5\n")
    runs = [
        command("run", path, "--model", "mine:make", "--checkpoint", "state", *limit)
        for limit in (["--limit", 3], [])
    ]
    assert runs[0].column(name) + runs[1].column(name) == pytest.approx(expected)
