"""Module paths that pickles of earlier releases name, and where their contents are now."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_MODULES = {
    "_kernels.factorial": "_kernels.hmm_smoothing",
    "_kernels.forward": "_kernels.hmm",
    "_kernels.globe": "_kernels.geodesy",
    "_kernels.particles": "_kernels.particle",
    "_kernels.predictor": "_kernels.autoregression",
    "_kernels.switching_estimate": "_kernels.switching",
    "filters.choose": "filters.base",
    "filters.conditional": "filters.forecasts.regression_hmm",
    "filters.extended": "filters.gaussian.extended",
    "filters.forecast": "filters.forecasts.base",
    "filters.frames": "filters.dataframes",
    "filters.kalman": "filters.gaussian.kalman",
    "filters.lognormal": "filters.forecasts.lognormal",
    "filters.particle_results": "filters.particle.results",
    "filters.unscented": "filters.gaussian.unscented",
    "learning.batch": "learning.fit",
    "learning.delay_line": "learning.autoregression.delay_line",
    "learning.incremental": "learning.em.incremental",
    "learning.least_squares": "learning.autoregression.rls",
    "learning.moments": "learning.em.moments",
    "learning.ngram": "learning.autoregression.ngram",
    "learning.online": "learning.streaming.online_em",
    "learning.river_state": "learning.autoregression.river_state",
    "learning.self_tuning": "learning.streaming.self_tuning",
    "learning.statistics": "learning.em.statistics",
    "learning.steps": "learning.em.api",
    "models.components": "models.gaussian.components",
    "models.kinematic": "models.gaussian.kinematic",
    "models.linear": "models.gaussian.linear",
    "models.range_bearing": "models.gaussian.range_bearing",
    "models.structural": "models.gaussian.structural",
    "river.committee": "river.migration",
    "river.regression": "river.migration",
    "smoothing.paths": "smoothing.viterbi",
    "smoothing.whole": "smoothing.sequence",
    "streams.counters": "streams.runtime.counters",
    "streams.file_sink": "streams.transport.file_sink",
    "streams.file_source": "streams.transport.file_source",
    "streams.layout": "streams.parsing.column_roles",
    "streams.metrics": "streams.runtime.prometheus",
    "streams.recording": "streams.record_feed",
    "streams.replaying": "streams.replay_file",
    "streams.zeromq": "streams.transport.zeromq",
    "streams.zeromq.curve": "streams.transport.zeromq.curve",
    "streams.zeromq.sink": "streams.transport.zeromq.sink",
    "streams.zeromq.source": "streams.transport.zeromq.source",
}
_NAMES = {"Wishes": "ColumnOptions"}


class MovedModules:
    """An import hook, which Python asks only when it has found no file. It loads nothing until then."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        moved = package == __package__ and old in _MODULES
        return ModuleSpec(name, self, is_package=True) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module(f".{_MODULES[module.__name__.partition('.')[2]]}", __package__)
        new = vars(moved)
        renamed = {old: new[name] for old, name in _NAMES.items() if name in new}
        if renamed or "__path__" in new:  # a package's own modules would be loaded again under its old name
            vars(module).update({name: it for name, it in new.items() if not name.startswith("__")} | renamed)
        else:
            sys.modules[module.__name__] = moved


sys.meta_path.append(MovedModules())
