"""What a pipeline makes of a file, apart from any model."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import streamssm as ssm


class Intervals:
    """A stand-in for a filter, whose one state is the last dt."""

    def step(self, y, dt=None, u=None):
        return SimpleNamespace(mean=np.nan if dt is None else dt)


@dataclass
class Reading:
    results: list
    notes: str
    rejects: list

    @property
    def columns(self):
        return [name.removesuffix("_observed") for name in self.results[0] if name.endswith("_observed")]

    def values(self, column=None, key=None):
        name = f"{column or self.columns[0]}_observed"
        return [it[name] for it in self.results if key in (None, it.get("key"))]

    def intervals(self, key=None):
        return [it["z0"] for it in self.results if key in (None, it.get("key"))][1:]

    @property
    def keys(self):
        return list(dict.fromkeys(it.get("key") for it in self.results))


def read(source, **options):
    notes, rejects = [], []
    results = list(ssm.Pipeline(source, Intervals(), on_note=notes.append, rejects=rejects, **options))
    return Reading(results, "\n".join(notes), rejects)
