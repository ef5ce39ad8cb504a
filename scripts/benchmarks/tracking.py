"""The tracker: beside ByteTrack and Stone Soup, at ten times the objects, and over a million scans."""

import gc
import itertools
import tracemalloc

import tracking_peers as peers
import tracking_scenes as scenes
from tracking_metrics import nearness, overlap, score

import streamssm as ssm

from .report import figure, table
from .timing import Match, Row, Side

# Two trackers never give the same numbers. They agree if their MOTA is within this share of ours.
SIMILAR = 0.15


def stepping(model, scans):
    """One call for each scan, whose ids and positions are read."""
    size = model.n_observed
    arguments = [(it[:, :size], None, it[:, size] if it.shape[1] > size else None) for it in scans]

    def run():
        step = ssm.Tracker(model).step
        for scan in arguments:
            tracks = step(*scan)
            latest = tracks.ids, tracks.positions
        return latest

    return run


def beside(model, truth, scans, peer, similarity):
    run, rows = peer
    ours = score(truth, scenes.follow(ssm.Tracker(model), scans), similarity).mota
    return Match(
        Side(stepping(model, scans), len(scans), lambda _: [ours]),
        [Side(run, len(scans), lambda results: [score(truth, rows(results), similarity).mota])],
        SIMILAR,
    )


def byte_track(options):
    truth, scans = scenes.pavement(0, frames=options.size(1000))
    yield beside(ssm.boxes(fps=25), truth, scans, peers.byte_track(scans, 25), overlap)


def stone_soup(options):
    truth, scans = scenes.radar(0, frames=50)
    yield beside(scenes.MOTION, truth, scans, peers.stone_soup(scans), nearness(20))


def objects(options):
    def side(count):
        return Side(stepping(scenes.MOTION, scenes.swarm(count, 30)), 30, lambda last: [len(last[0]) / count])

    yield Match(side(10_000), [side(1000)], 0.03)


ROWS = [
    Row("track-boxes", "Track 8 people's boxes", "ByteTrack of trackers", 20, byte_track, "µs a scan"),
    Row("track-clutter", "Track 10 targets in 20 false plots", "Stone Soup", 500, stone_soup, "µs a scan"),
    Row("track-objects", "Track 10,000 objects", "1,000 objects", 15, objects, "ms a scan", is_cost=True),
]


def section(options) -> str:
    """The scene is repeated, so that all its tracks end and new ones start in every 200 scans."""
    scans = itertools.cycle(scenes.radar(0, clutter=2, frames=200)[1])
    step, total, done, lines = ssm.Tracker(scenes.MOTION, lag=3).step, options.size(1_000_000), 0, []
    tracemalloc.start()
    try:
        for count in total // 100, total // 10, total:
            for scan in itertools.islice(scans, count - done):
                step(scan)
            gc.collect()
            done = count
            lines.append([f"{count:,}", figure(tracemalloc.get_traced_memory()[0] / 1000)])
    finally:
        tracemalloc.stop()
    return table(["Scans", "kB held"], lines) + "\n\nA tracker with a lag of 3, as `tracemalloc` counts it."
