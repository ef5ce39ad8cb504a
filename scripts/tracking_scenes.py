"""Scenes to track, simulated and recorded. Truth has a row of frame, id and position for each object in view."""

import csv
from datetime import datetime

import numpy as np

import streamssm as ssm

MOTION = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=25)
SHIPS = ssm.constant_velocity(dims=2, process_var=0.05, measurement_var=25)
SIDE, SPEED = 1000, 6
FRAME_RATES = {"TUD-Stadtmitte": 25, "ETH-Sunnyday": 14, "TUD-Campus": 25}


def radar(seed, clutter=20, detection=0.9, frames=100):
    """Truth and scans. Ten targets, and one more in seven scans, start in the middle of a square and may leave it."""
    rng = np.random.default_rng(seed)
    births = [0] * 10 + [frame for frame in range(1, frames) for _ in range(rng.poisson(0.15))]
    truth, plots = [], []
    for name, born in enumerate(births):
        start = [*rng.uniform(0.2 * SIDE, 0.8 * SIDE, 2), *rng.normal(0, SPEED, 2)]
        states, seen = ssm.sample(MOTION.replace(initial_mean=start), frames - born, seed=rng)
        inside = np.cumprod((np.abs(states[:, :2] - SIDE / 2) <= SIDE / 2).all(axis=1))
        for age in range(min(inside.sum(), rng.geometric(0.01))):
            truth.append([born + age, name, *states[age, :2]])
            if rng.random() < detection:
                plots.append([born + age, *seen[age]])
    plots = np.array(plots)
    false = [rng.uniform(0, SIDE, (rng.poisson(clutter), 2)) for _ in range(frames)]
    return np.array(truth), [
        rng.permutation([*plots[plots[:, 0] == f, 1:], *it]) for f, it in enumerate(false)
    ]


def swarm(count, frames, seed=0):
    """Scans of so many objects, as far apart however many they are, with one false plot for every ten."""
    rng, side = np.random.default_rng(seed), 300 * count**0.5
    places, speeds, scans = rng.uniform(0, side, (count, 2)), rng.normal(0, SPEED, (count, 2)), []
    for _ in range(frames):
        speeds += rng.normal(0, 0.5**0.5, speeds.shape)
        places += speeds
        seen = (places + rng.normal(0, 5, places.shape))[rng.random(count) < 0.9]
        scans.append(rng.permutation(np.vstack([seen, rng.uniform(0, side, (count // 10, 2))])))
    return scans


def pavement(seed, people=8, frames=300):
    """Truth, and each frame's boxes with their scores: people who walk to and fro, at 25 frames a second."""
    rng = np.random.default_rng(seed)
    heights, feet = rng.uniform(80, 240, people), rng.uniform(400, 700, people)
    phases, paces = rng.uniform(0, 2 * np.pi, people), rng.uniform(0.002, 0.008, people)
    truth, scans = [], []
    for frame in range(frames):
        boxes = np.c_[900 + 800 * np.sin(phases + paces * frame), feet - heights, 0.4 * heights, heights]
        truth.append(np.c_[np.full(people, frame), range(people), boxes])
        seen = np.c_[boxes + heights[:, None] * rng.normal(0, 0.02, (people, 4)), rng.beta(20, 1, people)]
        false = rng.uniform([0, 0, 30, 80, 0.3], [1800, 500, 90, 240, 0.7], (rng.poisson(1), 5))
        scans.append(np.vstack([seen[rng.random(people) < 0.9], false]))
    return np.vstack(truth), scans


def challenge(folder):
    """The same of a MOTChallenge sequence, from its det.txt and gt.txt, with frames counted from 0."""
    found, truth = (
        np.loadtxt(folder / name, delimiter=",", usecols=range(7)) for name in ("det.txt", "gt.txt")
    )
    last = int(max(found[:, 0].max(), truth[:, 0].max()))
    scans = [found[found[:, 0] == frame, 2:] for frame in range(1, last + 1)]
    return truth[truth[:, 6] != 0, :6] - [1, 0, 0, 0, 0, 0], scans


def ships(path, period=10):
    """Truth from a file of AIS reports, in metres, and each row's age: a ship's last report in each period."""
    with open(path, newline="") as file:
        reports = list(csv.DictReader(file))
    times = np.array([datetime.fromisoformat(it["Time"] + "Z").timestamp() for it in reports])
    north, east = np.radians(
        [[float(it["Latitude_degrees"]), float(it["Longitude_degrees"])] for it in reports]
    ).T
    places = 6371e3 * np.c_[(east - np.median(east)) * np.cos(np.median(north)), north - np.median(north)]
    times -= times.min()
    frames, names = np.ceil(times / period), np.array([int(it["MMSI"]) for it in reports])
    kept = np.sort(list({pair: row for row, pair in enumerate(zip(frames, names, strict=True))}.values()))
    return np.c_[frames, names, places][kept], (frames * period - times)[kept]


def follow(tracker, scans, dt=None):
    """Rows of frame, id and position. A column after those that the model measures is the score."""
    size = tracker.model.n_observed
    steps = [tracker.step(it[:, :size], dt, it[:, size] if it.shape[1] > size else None) for it in scans]
    results = [it for it in steps if it is not None] + tracker.flush()
    return np.vstack([np.c_[np.full(len(it), it.step), it.ids, it.positions] for it in results])


def name_ships(truth, ages, period=10):
    """The rows of `truth`, with the ids that a tracker gives them in place of their own."""
    tracker, named = ssm.Tracker(SHIPS), truth.copy()
    for frame in range(int(truth[:, 0].max()) + 1):
        rows = truth[:, 0] == frame
        named[rows, 1] = tracker.step(truth[rows, 2:], period, offsets=ages[rows]).assigned
    return named
