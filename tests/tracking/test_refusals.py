import numpy as np
import pytest
from support.tracking import MOTION, everything, fleet, run

import streamssm as ssm

ROW, BOX = [[1, 2]], [0, 0, 40, 100]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Y": [[0, 0], [1, np.nan]]}, r"row 1 of Y is \[1.0, nan\], but a detection must have a finite"),
        ({"Y": np.array([[np.inf, 0]])}, "must have a finite number"),
        ({"Y": [[1e200, 0]]}, "within 1e\\+100"),
        ({"Y": [1, 2]}, r"one detection is \[y\]"),
        ({"Y": [[1, 2, 0.9]]}, "scores go in scores="),
        ({"Y": [["a", "b"]]}, "real numbers"),
        ({"Y": np.ones((51, 2))}, "51 rows, and max_detections is 50"),
        ({"Y": ROW, "dt": -1}, "dt must be"),
        ({"Y": ROW, "dt": np.nan}, "dt must be"),
        ({"Y": ROW, "scores": [1, 2]}, "scores must have an entry for each of 1"),
        ({"Y": ROW, "scores": [np.inf]}, "its score is inf"),
        ({"Y": ROW, "labels": "a"}, "labels must have an entry"),
        ({"Y": ROW, "labels": [[1]]}, "hashable"),
        ({"Y": [[np.nan, 0]], "labels": ["new"]}, "finite"),
        ({"Y": ROW, "offsets": [2]}, "offsets must be ages from 0 to dt, which is 1, got 2"),
        ({"Y": ROW, "offsets": [-0.5]}, "offsets must be"),
        ({"Y": ROW, "emission_cov": 0}, "positive and finite"),
        ({"Y": ROW, "emission_cov": np.eye(2)[None]}, "must be one variance"),
    ],
)
def test_a_bad_scan_leaves_the_tracker_as_it_was(arguments, message):
    scans, (ours, other) = fleet(12), (ssm.Tracker(MOTION, lag=1, max_detections=50) for _ in range(2))
    for scan in scans[:6]:
        ours.step(scan), other.step(scan)
    with pytest.raises(ssm.InvalidValueError, match=message):
        ours.step(**arguments)
    assert everything(run(ours, scans[6:])) == everything(run(other, scans[6:]))


@pytest.mark.parametrize("box", [[5, 5, 0, 10], [5, 5, 10, -10]])
def test_a_box_must_have_an_area(box):
    with pytest.raises(ssm.InvalidValueError, match=r"row 1 of Y .* width and height must be positive"):
        ssm.Tracker(ssm.boxes()).step([BOX, box])


def test_a_matrix_model_moves_in_whole_steps():
    tracker = ssm.Tracker(ssm.LinearGaussian(transition=1, transition_cov=1, emission=1, emission_cov=1))
    for arguments in {"dt": 0.5}, {"dt": 2, "offsets": [0.5]}:
        with pytest.raises(ssm.InvalidValueError, match="whole"):
            tracker.step([1], **arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ssm.Tracker(ssm.KalmanFilter(MOTION)), "model must be linear Gaussian"),
        (lambda: ssm.Tracker(MOTION.replace(measurement_var=0)), "positive measurement variance"),
        (lambda: ssm.Tracker(MOTION, detection=0), "detection must be"),
        (lambda: ssm.Tracker(MOTION, detection=1.1), "detection must be"),
        (lambda: ssm.Tracker(MOTION, clutter=-1), "clutter must be"),
        (lambda: ssm.Tracker(MOTION, clutter=np.nan), "clutter must be"),
        (lambda: ssm.Tracker(MOTION, births=0), "births must be"),
        (lambda: ssm.Tracker(MOTION, lag=0.5), "lag must be a whole number"),
        (lambda: ssm.Tracker(MOTION, lifetime=0), "lifetime must be"),
        (lambda: ssm.Tracker(MOTION, confirm=1), "confirm must be"),
        (lambda: ssm.boxes(fps=0), "fps must be"),
        (lambda: ssm.boxes(process_var=[1, 2]), "process_var must"),
        (lambda: ssm.sample(ssm.boxes(), 3), "for a Tracker"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(ssm.InvalidValueError, match=message):
        build()
