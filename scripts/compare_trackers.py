"""Score the tracker, and other trackers if they are installed, and print the results as Markdown.

    python scripts/compare_trackers.py [boxes] [clutter] [ships]

The boxes and the ships need STREAMSSM_DATA to name a folder that has boxes/SEQUENCE/det.txt and gt.txt from
MOTChallenge, and tracks/SolentAIS_20160112_130211.csv.
"""

import os
import sys
from functools import partial
from pathlib import Path

import tracking_peers as peers
import tracking_scenes as scenes
from tracking_metrics import Score, nearness, overlap, score

import streamssm as ssm

DATA = Path(os.environ.get("STREAMSSM_DATA", "."))


def show(scene, tracker, cases, similarity):
    """Each case is the truth, and a function that gives the tracks."""
    try:
        total = sum((score(truth, tracks(), similarity) for truth, tracks in cases), Score())
        cells = [f"{total.mota:.1f}", f"{total.idf1:.1f}", f"{total.hota:.1f}", total.switches]
    except ModuleNotFoundError as error:
        cells = [f"{error.name} is not installed", "", "", ""]
    print("", scene, tracker, *cells, "", sep=" | ", flush=True)


def by_peer(peer, *arguments):
    run, rows = peer(*arguments)
    return rows(run())


def boxes():
    def ours(scans, fps, lag):
        return scenes.follow(ssm.Tracker(ssm.boxes(fps=fps), lag=round(lag * fps)), scans)

    trackers = {
        "streamssm": partial(ours, lag=0),
        "streamssm, lag 0.5 s": partial(ours, lag=0.5),
        "ByteTrack": partial(by_peer, peers.byte_track),
    }
    read = {name: (*scenes.challenge(DATA / "boxes" / name), fps) for name, fps in scenes.FRAME_RATES.items()}
    for scene, sequences in (
        {"All three": read.values()} | {name: [it] for name, it in read.items()}
    ).items():
        for name, tracker in trackers.items():
            show(scene, name, [(truth, partial(tracker, *rest)) for truth, *rest in sequences], overlap)


def clutter():
    trackers = {
        "streamssm": lambda scans: scenes.follow(ssm.Tracker(scenes.MOTION), scans),
        "streamssm, lag 5": lambda scans: scenes.follow(ssm.Tracker(scenes.MOTION, lag=5), scans),
        "Stone Soup": partial(by_peer, peers.stone_soup),
    }
    for count, detection in (20, 0.9), (100, 0.8):
        made = [scenes.radar(seed, count, detection) for seed in range(5)]
        for name, tracker in trackers.items():
            cases = [(truth, partial(tracker, scans)) for truth, scans in made]
            if count == 20 or name != "Stone Soup":  # which takes seconds for each of the fuller scans
                show(f"{count} false plots a scan", name, cases, nearness(20))


def ships():
    truth, ages = scenes.ships(DATA / "tracks" / "SolentAIS_20160112_130211.csv")
    show("Ships", "streamssm", [(truth, partial(scenes.name_ships, truth, ages))], nearness(0.01))
    show("Ships", "trackpy", [(truth, partial(by_peer, peers.track_py, truth))], nearness(0.01))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (boxes, clutter, ships)}
    if not set(sys.argv[1:]) <= set(parts):
        raise SystemExit(__doc__)
    print(" | Scene | Tracker | MOTA | IDF1 | HOTA | Switches |\n" + " | ---" * 6 + " |")
    for name in sys.argv[1:] or parts:
        if name == "clutter" or "STREAMSSM_DATA" in os.environ:
            parts[name]()
        else:
            print(f"{name} skipped: STREAMSSM_DATA is not set", file=sys.stderr)
