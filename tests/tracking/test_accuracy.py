import numpy as np
import pytest
from support.tracking import MOTION, metrics, scenes

import streamssm as ssm


def test_the_scores_of_a_case_worked_by_hand():
    """One object over four frames. Its track changes id halfway, and misses the last frame; one row is false."""
    truth = np.array([[frame, 7, 0.0] for frame in range(4)])
    tracks = np.array([[0, 1, 0], [1, 1, 0], [2, 2, 0], [2, 3, 50.0]])
    score = metrics.score(truth, tracks, metrics.nearness(1))
    assert (score.mota, score.idf1, score.switches) == (25, 50, 1)
    assert score.hota == pytest.approx(100 * ((2 * 2 / 4 + 1 / 4) / 5) ** 0.5)


@pytest.mark.parametrize(
    ("clutter", "detection", "lag", "least"),
    [(20, 0.9, 0, 88), (20, 0.9, 5, 96), (100, 0.8, 0, 66), (100, 0.8, 5, 75)],
)
def test_targets_in_clutter(clutter, detection, lag, least):
    total = metrics.Score()
    for seed in range(5):
        truth, scans = scenes.radar(seed, clutter, detection)
        total += metrics.score(
            truth, scenes.follow(ssm.Tracker(MOTION, lag=lag), scans), metrics.nearness(20)
        )
    assert total.mota >= least


def test_simulated_boxes():
    truth, scans = scenes.pavement(1)
    score = metrics.score(truth, scenes.follow(ssm.Tracker(ssm.boxes(fps=25), lag=5), scans), metrics.overlap)
    assert score.mota > 98
    assert score.switches <= 1


def test_recorded_pedestrians(recordings):
    now, later = metrics.Score(), metrics.Score()
    for name, fps in scenes.FRAME_RATES.items():
        truth, scans = scenes.challenge(recordings / "boxes" / name)
        tracks = [scenes.follow(ssm.Tracker(ssm.boxes(fps=fps), lag=lag), scans) for lag in (0, fps // 2)]
        now += metrics.score(truth, tracks[0], metrics.overlap)
        later += metrics.score(truth, tracks[1], metrics.overlap)
    assert (np.array([now.mota, now.idf1, now.hota, later.hota]) >= [64, 77, 55, 58.5]).all()
    assert now.switches <= 20


def test_recorded_ships_with_their_names_hidden(recordings):
    truth, ages = scenes.ships(recordings / "tracks" / "SolentAIS_20160112_130211.csv")
    score = metrics.score(truth, scenes.name_ships(truth, ages), metrics.nearness(0.01))
    assert score.idf1 >= 80
    assert score.switches <= 391
