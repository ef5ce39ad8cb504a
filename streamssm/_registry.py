"""One entry for each kind of model. A place such as "filters.hmm:HMMFilter" is imported on first use."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from ._exports import imported

Role = Literal["model", "filter", "smoother", "em", "fit", "start", "learner"]


class Kind(NamedTuple):
    """What serves a kind of model. An empty place means that nothing does."""

    model: str = ""  # its constructor, if a model file can hold it
    filter: str = ""  # (model, **options): its usual filter
    smoother: str = ""  # (model, Y, dt, u, **options)
    em: str = ""  # an `EMModel`
    fit: str = ""  # (model or kind, sequences, Request), unless exact EM fits it
    start: str = ""  # (sequences, rng, attempt, **structure): a model made from the data alone
    learner: str = ""  # (model, **options): a filter that learns it, in place of `OnlineEM`
    named: bool = False  # whether its constructor needs only dims, process_var and measurement_var
    method: str = "lbfgs"  # of `streamssm fit`


_LINEAR = Kind(
    filter="filters.gaussian.kalman:KalmanFilter",
    smoother="smoothing.sequence:smooth_linear",
    em="learning.gaussian.em:LinearGaussianEM",
)
_NAMED = _LINEAR._replace(em="learning.gaussian.em:VarianceEM", named=True)
_HMM = Kind(filter="filters.hmm:HMMFilter", smoother="smoothing.sequence:smooth_hmm")
_UNSCENTED = Kind(
    filter="filters.gaussian.unscented:UnscentedKalmanFilter", smoother="smoothing.nonlinear:smooth_nonlinear"
)
_PARTICLE = Kind(
    filter="filters.particle.filter:ParticleFilter", smoother="smoothing.particle:smooth_particles"
)

KINDS = {
    "local_level": _NAMED._replace(model="models.gaussian.kinematic:local_level"),
    "constant_velocity": _NAMED._replace(model="models.gaussian.kinematic:constant_velocity"),
    "constant_acceleration": _NAMED._replace(model="models.gaussian.kinematic:constant_acceleration"),
    "structural": _LINEAR._replace(
        model="models.gaussian.structural:Structural",
        em="learning.gaussian.structural:StructuralEM",
        fit="learning.gaussian.structural:fit_structural",
    ),
    "linear_gaussian": _LINEAR._replace(
        model="models.gaussian.linear:LinearGaussian", start="learning.gaussian.starts:linear_gaussian"
    ),
    "continuous": _LINEAR._replace(model="models.gaussian.continuous:continuous", em=""),
    "hmm": _HMM._replace(
        model="models.hmm:HMM", em="learning.hmm.baum_welch:BaumWelch", start="learning.hmm.starts:hmm"
    ),
    "input_output_hmm": _HMM._replace(
        model="models.input_output:InputOutputHMM",
        em="learning.hmm.input_output:InputOutputEM",
        start="learning.hmm.starts:input_output",
    ),
    "factorial_hmm": Kind(
        model="models.factorial:FactorialHMM",
        filter="filters.factorial:FactorialFilter",
        smoother="smoothing.factorial:smooth_factorial",
        em="learning.hmm.factorial:FactorialEM",
        start="learning.hmm.starts:factorial",
    ),
    "autoregressive": Kind(
        model="models.autoregressive:Autoregressive",
        filter="filters.autoregressive:AutoregressiveFilter",
        smoother="smoothing.sequence:smooth_autoregressive",
        fit="learning.autoregression.batch:fit_autoregressive",
        learner="learning.autoregression.rls:learner_like",
        method="em",
    ),
    "switching": Kind(
        model="models.switching:Switching",
        filter="filters.switching:SwitchingFilter",
        smoother="smoothing.switching:smooth_switching",
        fit="learning.switching.em:fit_switching",
        method="em",
    ),
    "boxes": Kind(model="tracking.boxes:boxes"),
    "nonlinear": _PARTICLE,
    "stochastic_volatility": _PARTICLE._replace(
        model="models.volatility:stochastic_volatility", start="learning.likelihood.starts:volatility"
    ),
    "nonlinear_gaussian": _UNSCENTED,
    "range_bearing": _UNSCENTED._replace(
        model="models.gaussian.range_bearing:range_bearing", start="learning.likelihood.starts:radar"
    ),
    "coordinated_turn": _UNSCENTED._replace(model="models.gaussian.turn:coordinated_turn"),
    "fusion": Kind(filter="filters.fusion:Fusion"),
    "gp_dynamics": _PARTICLE._replace(
        model="models.gp_dynamics:GPDynamics", fit="learning.gp_dynamics:fit_gp_dynamics"
    ),
}
NAMED = tuple(name for name, kind in KINDS.items() if kind.named)

# Where the classes are that a checkpoint may name and that no public one imports.
STORED_CLASSES = {
    "AlarmScorer": "filters.adaptive.alarms",
    "InnovationMonitor": "diagnostics",
    "Moments": "learning.em.moments",
    "Quadratic": "learning.em.moments",
    "Regression": "learning.em.moments",
    "Tracks": "river.tracks",
}


def kind_of(model: object) -> Kind:
    """The entry of a model, or else that of its nearest class that has one. It is empty for anything else."""
    if not hasattr(type(model), "_sample"):
        return Kind()
    names = (vars(it).get("kind") for it in (model, *type(model).__mro__))
    return next((KINDS[name] for name in names if name in KINDS), Kind())


def serving(role: Role, kind: Kind | None) -> Callable[..., Any] | None:
    """The class or function that has this role for a kind of model, if one does."""
    return imported(place) if (place := getattr(kind, role, "")) else None  # type: ignore[return-value]


def places(role: Role) -> dict[str, str]:
    """By the name of each kind that has this role filled."""
    return {name: getattr(kind, role) for name, kind in KINDS.items() if getattr(kind, role)}
