"""The statistics of a switching model's regimes, from a whole sequence or from one block of a stream."""

from typing import cast

import numpy as np

from ..._kernels.core import FIELDS, HEADER_SIZE, record_of
from ..._kernels.switching import BranchResiduals
from ..._kernels.ud import factor
from ..._types import Floats, Numbers
from ...filters.results import records_of
from ...filters.switching import SwitchingFilter
from ...models.gaussian.linear import KernelForm, LinearGaussian
from ...models.switching import Switching, linear_regimes
from ...smoothing.parallel_chains import Approximation, ParallelChains
from ...smoothing.switching import SmoothedSwitching, Smoothing
from ..em.base import Options, Pass, Series, family_of
from ..em.statistics import Gathered, Statistics
from ..gaussian.em import GaussianEM, first_moments
from ..parameters.blocks import Plan
from ..parameters.nested import outside, plan_within
from .parameters import SwitchingEM, transition_counts

_SWEEPS, _TOLERANCE = 10, 1e-3  # of variational inference on a block
_FEW = 8  # regimes


def _family(regime: LinearGaussian) -> GaussianEM[LinearGaussian]:
    return cast(GaussianEM[LinearGaussian], family_of(regime))


def merged_sums(
    smoothing: Smoothing, plan: Plan, hypotheses: int | None, used: int
) -> tuple[SmoothedSwitching, Gathered]:
    """For a shared state, over the first `used` steps."""
    model, parts = smoothing.model, Gathered()
    sums = [
        BranchResiduals(KernelForm(it).dynamics(), KernelForm(it).sensor(), _family(it).regress)
        for it in linear_regimes(model, "EM")
    ]
    found = smoothing.merge(hypotheses, sums, used)
    beliefs = records_of(found)[0, HEADER_SIZE + model.n_regimes :].reshape(model.n_regimes, -1)
    for index, regime in enumerate(linear_regimes(model, "EM")):
        learn = plan_within(f"{index}.", plan).learn
        own = _family(regime).summarize(regime, sums[index], smoothing.ys[:used], learn)
        parts |= outside(f"{index}.", own | first_moments(regime, beliefs[index], found.probs[0, index]))
    return found, parts


def chain_sums(
    chains: ParallelChains, found: Approximation, series: Series, plan: Plan, used: int, fresh: bool = True
) -> Gathered:
    """For parallel chains, over the first `used` steps."""
    parts = Gathered()
    for index, (regime, weights) in enumerate(zip(chains.regimes, chains.weights(found.probs), strict=True)):
        driver, own = _family(regime).linked_filter(regime, {}), series._replace(us=chains.inputs[index])
        start = record_of(driver.filter.estimate)
        start[FIELDS["step"]] = -1 if fresh else 0
        way, learn = (
            Pass(driver, own, start, found.filtered[index], used, None),
            plan_within(f"{index}.", plan).learn,
        )
        parts |= outside(f"{index}.", _family(regime).gather(regime, way, learn, weights))
    return parts


class BlockEM(SwitchingEM):
    """For a stream. A block is smoothed as in `fit`, from the filter's belief before it."""

    def expect(
        self,
        model: Switching,
        series: Series,
        learn: frozenset[str],
        options: Options | None = None,
        **extent: Numbers,
    ) -> tuple[Statistics, Floats]:
        start, used, plan = extent["start"], extent["used"], Plan(learn)
        fresh, continuous = bool(start[FIELDS["step"]] < 0), self.is_continuous(model)
        if not continuous:
            series, places = series.in_unit_steps(fresh, extent["longest"])
            used = used if places is None or not used else int(places[used - 1]) + 1
        if not fresh or not len(
            series.ys
        ):  # the step before the block is its first row, with nothing observed
            series, used = _after_blank(series), used + 1
        options = dict(options or {})
        if (
            not model.shared_state
            and model.n_regimes <= _FEW
            and (fresh or len(start) == _record_size(model, 2))
        ):
            options["order"] = (
                2  # the first order can mistake one chain for another, and pass that on for good
            )
        smoothing = Smoothing(model, series.ys, series.dts, series.us, None if fresh else start, **options)
        if model.shared_state:
            found, parts = merged_sums(smoothing, plan, None, used)
            pairs = found.pair_probs
        else:
            chains = ParallelChains(
                model, smoothing.ys, series.dts, series.us, None if fresh else _apart(smoothing)
            )
            best = chains.solve(smoothing.responsibilities("smoother"), [], _SWEEPS, _TOLERANCE)[0]
            parts = chain_sums(chains, best, series._replace(ys=smoothing.ys), plan, used, fresh)
            pairs = chains.pair_probs(best)
        if "transition" in learn:
            dts = np.ones(used - 1) if series.dts is None else series.dts[1:used]
            counted = continuous | (dts <= 1)
            parts["transition"] = transition_counts(
                model.transition, pairs[: used - 1][counted], dts[counted]
            )
        records = records_of(smoothing.filtered)[:used]
        end = records[-1].copy()
        end[FIELDS["log_likelihood"]] = 0
        gain, observed = records[:, FIELDS["log_c"]].sum(), np.count_nonzero(records[:, FIELDS["scored"]])
        return Statistics(float(gain), int(observed), "a switching model", parts), end


def _record_size(model: Switching, order: int) -> int:
    return len(record_of(SwitchingFilter(model, order=order).estimate))


def _after_blank(series: Series) -> Series:
    ys = np.vstack([np.full(series.ys.shape[1], np.nan), series.ys])
    dts = np.append(0.0, np.ones(len(series.ys)) if series.dts is None else series.dts)
    return Series(ys, dts, None if series.us is None else np.pad(series.us, ((1, 0), (0, 0))), None)


def _apart(smoothing: Smoothing) -> tuple[Floats, list[Floats]]:
    """The regimes' probabilities at the first row, and the belief about each chain by itself."""
    first, model = smoothing.filtered[0], smoothing.model
    beliefs = [
        factor(first.mean[own].copy(), cov)
        if np.isfinite(cov := first.cov[own, own].copy()).all()
        else KernelForm(regime).first_belief
        for regime, own in zip(linear_regimes(model, "EM"), model.state_slices, strict=True)
    ]
    return first.probs, beliefs
