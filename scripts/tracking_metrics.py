"""How well tracks match the truth: MOTA and identity switches, IDF1, and HOTA.

Truth and tracks are arrays whose rows are a frame, an id and a position. The measures are those of Bernardin and
Stiefelhagen (2008), Ristani et al. (2016) and Luiten et al. (2021).
"""

from dataclasses import astuple, dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

THRESHOLDS = np.linspace(0.05, 0.95, 19) - 1e-12
HALF = THRESHOLDS[9]


@dataclass
class Score:
    """Counts, which add over sequences. The last two have an entry for each of HOTA's thresholds."""

    true_rows: int = 0
    track_rows: int = 0
    matches: int = 0
    switches: int = 0
    same_identity: float = 0
    detected: np.ndarray | float = 0
    associated: np.ndarray | float = 0

    def __add__(self, other):
        return Score(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def mota(self):
        false_rows = self.track_rows - self.matches
        return 100 * (self.matches - false_rows - self.switches) / self.true_rows

    @property
    def idf1(self):
        return 200 * self.same_identity / (self.true_rows + self.track_rows)

    @property
    def hota(self):
        return 100 * float(
            np.mean(np.sqrt(self.associated / (self.true_rows + self.track_rows - self.detected)))
        )


def overlap(first, second):
    """Intersection over union, of each pair of boxes that are given as left, top, width and height."""
    shared = 1.0
    for start, size in (0, 2), (1, 3):
        ends = np.minimum.outer(first[:, start] + first[:, size], second[:, start] + second[:, size])
        shared = shared * np.maximum(ends - np.maximum.outer(first[:, start], second[:, start]), 0)
    return shared / (np.add.outer(first[:, 2] * first[:, 3], second[:, 2] * second[:, 3]) - shared)


def nearness(radius):
    """A similarity of points, which falls in a line from 1 and is one half at `radius`."""

    def similarity(first, second):
        distances = np.sqrt(((first[:, None] - second) ** 2).sum(axis=2))
        return np.maximum(1 - distances / (2 * radius), 0)

    return similarity


def score(truth, tracks, similarity):
    objects, ids = (np.unique(it[:, 1], return_inverse=True)[1] for it in (truth, tracks))
    frames = []
    for frame in np.unique(tracks[:, 0]):
        real, found = truth[:, 0] == frame, tracks[:, 0] == frame
        if real.any():
            frames.append((objects[real], ids[found], similarity(truth[real, 2:], tracks[found, 2:])))
    lengths = np.add.outer(np.bincount(objects), np.bincount(ids))
    together = np.zeros(lengths.shape)
    for real, found, alike in frames:
        together[real[:, None], found] += alike >= HALF
    same = together[linear_sum_assignment(-together)].sum()
    return Score(len(truth), len(tracks), *_clear(frames), same, *_higher_order(frames, lengths))


def _clear(frames):
    """Matches and switches. An object keeps the track that it had in the frame before, if it can."""
    latest, previous, matches, switches = {}, {}, 0, 0
    for real, found, alike in frames:
        kept = np.equal.outer([previous.get(it, -1) for it in real], found)
        worth = np.where(alike >= HALF, alike + 1000 * kept, 0)
        pairs = zip(*linear_sum_assignment(-worth), strict=True)
        previous = {real[i]: found[j] for i, j in pairs if worth[i, j]}
        matches += len(previous)
        switches += sum(latest.get(it, track) != track for it, track in previous.items())
        latest |= previous
    return matches, int(switches)


def _higher_order(frames, lengths):
    """At each threshold, the matches and the sum of their association scores."""
    shares = np.zeros(lengths.shape)
    for real, found, alike in frames:
        rivals = alike.sum(axis=0) + alike.sum(axis=1, keepdims=True) - alike
        shares[real[:, None], found] += np.divide(alike, rivals, out=np.zeros(alike.shape), where=alike > 0)
    alignment, counts = shares / (lengths - shares), np.zeros((len(THRESHOLDS), *lengths.shape))
    for real, found, alike in frames:
        i, j = linear_sum_assignment(-alike * alignment[real[:, None], found])
        counts[:, real[i], found[j]] += alike[i, j] >= THRESHOLDS[:, None]
    return counts.sum(axis=(1, 2)), (counts**2 / (lengths - counts)).sum(axis=(1, 2))
