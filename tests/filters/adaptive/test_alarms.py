"""The anomaly detector, and the scorer behind it."""

import copy
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import anomaly
from support import pickled
from support.stored import FIXTURES

import streamssm as ssm
from streamssm.filters.adaptive.alarms import AlarmScorer
from streamssm.models.gaussian.structural import usual
from streamssm.river import SurpriseDetector
from streamssm.river.tracks import Tracks


def scores(detector, samples):
    samples = (it if isinstance(it, dict) else {"y": it} for it in samples)
    return np.array([(detector.score_one(x), detector.learn_one(x))[0] for x in samples])


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def test_on_gaussian_noise_a_score_means_what_it_says():
    found = AlarmScorer().step_many(noise(400_000)).surprise
    assert_allclose([np.mean(found > 1 - p) / p for p in (0.5, 0.1, 0.01, 0.001)], 1, rtol=0.15)
    assert np.mean(found >= 0.9999) <= 1e-4
    young = ssm.FilterBank(AlarmScorer(3)).step_many(np.arange(100_000) // 500, noise((100_000, 3)))
    assert young.alarm.mean() <= 1e-4


def test_heavy_tails_are_learned():
    found = AlarmScorer().step_many(np.random.default_rng(0).standard_t(2, 100_000)).surprise
    assert np.mean(found > 0.99) == pytest.approx(0.01, rel=0.2)
    assert np.mean(found >= 0.9999) < 4e-4


def test_the_score_keeps_its_order_and_stays_below_one():
    scores(detector := SurpriseDetector(), noise(500))
    found = [detector.score_one({"y": y}) for y in (1, 2, 3, 5, 10, 100, 1e4, 1e9, 1e30, 1e99)]
    assert all(a < b for a, b in itertools.pairwise([*found, 1]))
    assert found[2] < 0.9999 < found[4]


@pytest.mark.parametrize("size", [12, 1e9])
def test_one_incident_is_one_alarm_and_hides_no_later_one(size):
    y = noise(2100)
    y[1000:1005] += size
    y[2000:] -= 15
    assert np.flatnonzero(AlarmScorer().step_many(y).alarm).tolist() == [1000, 2000]
    assert AlarmScorer(gate=None).step_many(y).alarm[1000:1005].sum() > 1


def test_an_incident_that_gets_much_worse_alarms_again():
    y = noise(1100)
    y[[1000, 1005]] = 10, 1000
    assert np.flatnonzero(AlarmScorer().step_many(y).alarm).tolist() == [1000, 1005]


@pytest.mark.parametrize(("season", "tick"), [("auto", 1), (50, 1), (50 * 300, 300)])
def test_a_usual_value_at_the_wrong_time(season, tick):
    y = 10.0 * (np.arange(2000) % 50 < 20) + noise(2000) / 3
    y[1800:1820] -= 10
    found = scores(SurpriseDetector(season, time="t"), ({"y": it, "t": t * tick} for t, it in enumerate(y)))
    (alarm,) = 500 + np.flatnonzero(found[500:] >= 0.9999)
    assert 1800 <= alarm < 1805


def test_constants_and_coarse_values():
    assert np.flatnonzero(AlarmScorer().step_many([3] * 100 + [4] + [3] * 100).alarm).tolist() == [100]
    assert AlarmScorer().step_many(np.round(noise(10_000) / 4)).alarm.sum() <= 3


def test_the_detector_and_a_bank_give_the_same_scores():
    rng = np.random.default_rng(0)
    Y, times = rng.standard_t(3, (600, 2)), rng.exponential(size=600).cumsum()
    Y[:50, 1] = Y[rng.random(600) < 0.1, 0] = np.nan
    Y[400] = 90
    samples = [{"b": b, "a": a, "t": t} for (b, a), t in zip(Y.tolist(), times.tolist(), strict=True)]
    found = scores(SurpriseDetector(time="t"), samples)
    assert found.tolist() == ssm.FilterBank(AlarmScorer(2)).step_many([0] * 600, Y, times).surprise.tolist()
    assert found[400] > 0.9999
    assert_allclose(
        AlarmScorer(2).step_many(1e-9 * Y + 1e-6, np.diff(times, prepend=0)).surprise, found, atol=1e-6
    )


@pytest.mark.parametrize(
    "wrap",
    [
        lambda it: anomaly.ThresholdFilter(it, 0.9999, protect_anomaly_detector=False),
        lambda it: anomaly.QuantileFilter(it, 0.99, protect_anomaly_detector=False),
    ],
)
def test_the_recipes_follow_a_lasting_shift(wrap):
    model, y, flagged = wrap(SurpriseDetector()), noise(2000), []
    y[1000:] += 20
    for it in y.tolist():
        flagged.append(model.classify(model.score_one({"y": it})))
        (model.anomaly_detector if isinstance(model, anomaly.ThresholdFilter) else model).learn_one({"y": it})
    assert flagged[1000]
    assert np.mean(flagged[1005:]) < 0.03


def test_memory_is_bounded():
    f, sizes = AlarmScorer(memory=64), []
    for seed in range(3):
        f.step_many(noise(10_000, seed).cumsum())
        sizes.append(len(pickle.dumps(f)))
    assert sizes[0] == sizes[2] < 65_000


@pytest.mark.parametrize("folder", ["checkpoint-format-1", "pickles-1"])
def test_the_first_releases_detector_opens(folder):
    if folder.startswith("pickles"):
        (content,) = (
            it for entry, it in pickled.read(FIXTURES / folder) if entry["label"] == "SurpriseDetector"
        )
        detector = pickle.loads(content)
    else:
        detector = ssm.load(FIXTURES / folder / "surprisedetector.ssm")
    assert (detector.season, detector.memory) == ("auto", 32)
    assert detector.score_one({"a": 1e3}) > 0.999 > detector.score_one({"a": 0})
    assert copy.deepcopy(detector).score_one({"a": 3}) == detector.score_one({"a": 3})


@pytest.mark.parametrize(("season", "memory"), [(None, 256), (12, 16)])
def test_an_old_detector_keeps_what_it_had_learned(season, memory):
    pattern = np.tile(5 * noise(12, 1), 60) if season else np.zeros(720)
    y = pattern + noise(720) / 2
    tracks = Tracks(usual(season, trend=False) if season else "local_level", 0.9999, memory)
    for t, it in enumerate(y[:600].tolist()):
        tracks.learn({"y": it}, t + 1.0)
    options = {"season": season, "gate": 0.9999, "memory": memory, "time": None, "period": 1}
    detector = SurpriseDetector._from_state({"options": options, "tracks": tracks})
    assert detector.score_one({"y": y[600] + 6}) > 0.99
    assert 0.3 < scores(detector, y[600:].tolist()).mean() < 0.7


def test_the_first_releases_detector_opens_in_a_new_process():
    path = FIXTURES / "checkpoint-format-1" / "surprisedetector.ssm"
    code = "import sys, streamssm as ssm; print(ssm.load(sys.argv[1]).score_one({'a': 1e3}))"
    assert float(subprocess.check_output([sys.executable, "-c", code, path])) > 0.999
