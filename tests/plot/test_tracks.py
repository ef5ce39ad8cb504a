"""A tracker's tracks, distant keys, and the results of the filters that need no model or have sensors."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from numpy.testing import assert_allclose
from support.tracking import MOTION, fleet, run

import streamssm as ssm


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def drawn(figure, name):
    return next(it for it in figure.findobj() if getattr(it, "legend_text", None) == name)


def test_tracks_lie_over_their_detections_and_a_wild_one_sets_no_scale():
    scans = fleet(20, count=3)
    scans[9] = np.vstack([scans[9], [[1e7, 0]]])
    tracker = ssm.Tracker(MOTION, lag=2)
    results = [tracker.step(scan) for scan in scans] + tracker.flush()
    figure = ssm.plot.track(results, scans)
    paths = figure.findobj(LineCollection)[0].get_segments()
    assert_allclose(paths, np.swapaxes([it.positions for it in results[2:]], 0, 1))
    assert len(drawn(figure, "detection").get_xdata()) == 61
    assert [it.get_text() for it in figure.axes[0].texts] == ["1", "2", "3"]
    assert figure.axes[0].dataLim.xmax < 1000


def test_boxes_are_drawn_by_their_centres_with_y_downwards():
    scans = [[[2 * frame, 10, 40, 100]] for frame in range(10)]
    results = run(ssm.Tracker(ssm.boxes()), scans)
    figure = ssm.plot.track(results, scans)
    assert figure.axes[0].yaxis_inverted()
    assert drawn(figure, "detection").get_xydata()[0].tolist() == [20, 60]
    assert drawn(ssm.plot.track(results, scans, states=["x"]), "detection").get_xydata()[1].tolist() == [
        1,
        22,
    ]


def test_no_tracks_is_a_picture_of_the_detections():
    figure = ssm.plot.track(run(ssm.Tracker(MOTION), fleet(1)), fleet(1))
    assert len(drawn(figure, "detection").get_xdata()) == 5


def maps(starts):
    keys = np.repeat(list(starts), 20).tolist()
    Y = np.vstack([start + np.arange(20)[:, None] * [10.0, 5.0] for start in starts.values()])
    return ssm.plot.track(ssm.FilterBank(ssm.KalmanFilter(MOTION)).step_many(keys, Y), Y).axes


def test_distant_keys_get_maps_of_their_own():
    assert len(maps({"a": [0, 0], "b": [300, 0]})) == 1
    axes = maps({"a": [0, 0], "far": [1e5, 0], "b": [100, 100]})
    assert [ax.get_title("left").split(" (")[0] for ax in axes] == ["a, b", "far"]
    assert all(ax.dataLim.width < 500 for ax in axes)
    axes = maps({f"k{it}": [1e5 * it, 0] for it in range(12)})
    assert (len(axes), axes[0].get_title("left")) == (9, "12 keys")


def test_the_adaptive_filter_and_fusion_are_drawn():
    Y = ssm.sample(MOTION, 40, seed=0)[1]
    adaptive = ssm.AdaptiveFilter(dims=2, rates=True).step_many(Y)
    assert_allclose(drawn(ssm.plot.track(adaptive, Y), "estimate").get_xydata()[-1], adaptive.mean[-1, :2])
    f = ssm.Fusion(
        MOTION,
        {
            "gps": ssm.Sensor.position(var=25),
            "radar": ssm.Sensor.radar(range_var=1, bearing_var=1, rate_var=1),
        },
    )
    fused = [f.step(y, time=t, sensor="gps") for t, y in enumerate(Y)] + [
        f.step([99, 1, 0], time=40, sensor="radar")
    ]
    assert_allclose(drawn(ssm.plot.estimates(fused), "estimate").get_ydata(), [it.mean[0] for it in fused])
