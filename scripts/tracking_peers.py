"""Other trackers, behind one interface. Each returns a function that tracks from the start, and one that turns what
that gives into rows of frame, id and position.

`trackers` asks for a build of OpenCV that needs a display's libraries. Beside opencv-python-headless, install it
with `pip install supervision rich` and `pip install --no-deps trackers`.
"""

from datetime import datetime, timedelta

import numpy as np
from tracking_scenes import MOTION, SPEED


def byte_track(scans, fps):
    """With its defaults."""
    from supervision import Detections
    from trackers import ByteTrackTracker

    frames = [Detections(np.c_[it[:, :2], it[:, :2] + it[:, 2:4]], confidence=it[:, 4]) for it in scans]

    def run():
        tracker = ByteTrackTracker(frame_rate=fps)
        return [tracker.update(frame) for frame in frames]

    def rows(results):
        table = np.vstack(
            [np.c_[np.full(len(it), f), it.tracker_id, it.xyxy] for f, it in enumerate(results)]
        )
        table[:, 4:] -= table[:, 2:4]
        return table[table[:, 1] >= 0]

    return run, rows


def stone_soup(scans):
    """Global nearest neighbour. A track needs three detections in a row, and ends after three scans with none."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    sensor = LinearGaussian(4, (0, 2), MOTION.emission_cov)
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(MOTION.process_var)] * 2)
    times = [datetime(2000, 1, 1) + timedelta(seconds=frame) for frame in range(len(scans))]
    feed = [
        (time, {Detection(row, timestamp=time, measurement_model=sensor) for row in scan})
        for time, scan in zip(times, scans, strict=True)
    ]

    def run():
        updater = KalmanUpdater(sensor)
        gate = DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), missed_distance=3.5)
        prior = GaussianState(np.zeros(4), np.diag([0.0, SPEED**2] * 2))
        starter = MultiMeasurementInitiator(
            prior, UpdateTimeStepsDeleter(1), GNNWith2DAssignment(gate), updater, sensor, min_points=3
        )
        tracker = MultiTargetTracker(
            starter, UpdateTimeStepsDeleter(3), feed, GNNWith2DAssignment(gate), updater
        )
        return [[(track.id, track.state_vector) for track in tracks] for _, tracks in tracker]

    def rows(results):
        ids = {}
        return np.array(
            [
                [frame, ids.setdefault(name, len(ids)), state[0, 0], state[2, 0]]
                for frame, tracks in enumerate(results)
                for name, state in tracks
            ]
        )

    return run, rows


def track_py(truth):
    """It links within 200 m, and remembers a particle for 40 frames."""
    import pandas as pd
    import trackpy

    trackpy.quiet()
    table = pd.DataFrame({"frame": truth[:, 0].astype(int), "x": truth[:, 2], "y": truth[:, 3]})
    return (
        lambda: trackpy.link(table, 200, memory=40),
        lambda linked: linked[["frame", "particle", "x", "y"]].to_numpy(),
    )
