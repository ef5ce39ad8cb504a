"""One filter for each key."""

import collections
import copy
import functools
import math
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NoReturn, Self

import numpy as np

from .._arguments import duration, finite, inputs, listed, rows, seconds, show, whole
from .._exports import is_ours
from .._kernels.bank import Bank, KeyTable, Memory, Recursive
from .._kernels.core import Engine
from .._stateful import State, Stateful
from .._types import Floats, Numbers, Observations, Times
from ..errors import InvalidValueError, OutOfOrderError, StreamSSMError
from .bank_driver import BankDriver
from .base import at_row, is_continuous
from .compiled import Driver
from .labels import Labels, labels_of, take
from .protocols import Steps
from .recursive import restored
from .results import Estimates, Stacked, many_like, stack

__all__ = ["BankDriver", "FilterBank"]

Refuse = Callable[[int, StreamSSMError], object]
OnDrop = Callable[[Any, Any], object]


class FilterBank(Stateful, Bank):
    """A filter for each key, each started from a copy of `f`.

    A key's `dt` is the time since its last observation. A key that has been dropped starts afresh if it returns.

    Parameters
    ----------
    f : filter, smoother or learner
        Anything that has `step(y, dt=None, u=None)` and can be deep-copied.
    ttl : float or timedelta, optional
        Drop a key that has been idle for longer than this, in the units of the times.
    max_keys : int, optional
        Drop the longest idle key when a new one would make more than this.
    period : float or timedelta, optional
        The time that makes `dt` = 1. If the model moves in whole steps, `dt` is then rounded.
    on_drop : callable, optional
        Called as `on_drop(key, filter)` for each key that is dropped.

    Raises
    ------
    InvalidValueError
        If `f` is not a filter, or a limit is not positive.

    Examples
    --------
    >>> import streamssm as ssm
    >>> bank = FilterBank(ssm.KalmanFilter(ssm.constant_velocity(process_var=1, measurement_var=1)))
    >>> es = bank.step_many(["a", "b", "a"], [0, 50, 10], times=[0, 1, 4])
    >>> bank["a"].estimate.mean
    array([10. ,  2.5])
    """

    def __init__(
        self,
        f: Steps,
        *,
        ttl: Times = None,
        max_keys: int | None = None,
        period: Times = None,
        on_drop: OnDrop | None = None,
    ) -> None:
        if isinstance(f, type) or not callable(getattr(f, "step", None)):
            raise InvalidValueError(f"f must be a filter, with a step method, got {show(f)}")
        self._begin(copy.deepcopy(f), ttl, max_keys, period)
        self.on_drop = on_drop

    def _begin(self, template: Steps, ttl: Times, max_keys: int | None, period: Times) -> None:
        lifetime = math.inf if ttl is None else duration("ttl", ttl)
        self._given_period = None if period is None else duration("period", period)
        self._period = self._given_period or 1
        self._rounds = period is not None and not is_continuous(template)
        self._template, self._keeps_time = template, getattr(template, "_KEEPS_TIME", False)
        # A subclass may have a step of its own, so only these are known to be all in their engine.
        self._compact = is_ours(type(template)) and vars(type(template)).get("_ALL_ENGINE", False)
        engine = Driver(self._template).engine if self._compact else None
        self._recursive = engine if isinstance(engine, Recursive) else None
        size = engine.state_size if engine is not None and self._recursive is None else 0
        most = sys.maxsize if max_keys is None else whole("max_keys", max_keys, 1)
        self._table = KeyTable(size, lifetime, most)

    @property
    def on_drop(self) -> OnDrop | None:
        """What is called as `on_drop(key, filter)` for each key that is dropped. It may be set."""
        return self._on_drop

    @on_drop.setter
    def on_drop(self, callback: OnDrop | None) -> None:
        self._on_drop = callback
        self._table.keep_dropped = callback is not None

    def step_many(
        self,
        keys: Iterable[Hashable],
        Y: Observations,
        times: Times = None,
        u: Numbers = None,
        *,
        on_error: Refuse | None = None,
        **keywords: Numbers,
    ) -> Any:
        """Take a step for each row. If a row is refused, no step is taken.

        Parameters
        ----------
        keys : iterable of T hashable values
            Whose observation each row is.
        Y : array of shape (T, m) or (T,), DataFrame or iterable
            The observations, with None or NaN for what is missing.
        times : float or array of shape (T,), optional
            When each was made, as numbers or clock times.
        u : array of shape (T, p) or (p,), optional
            The input of each row, or one for all.
        on_error : callable, optional
            With this, a refused row is left out of the results and reported as `on_error(row, error)`.
        **keywords
            Further keywords of the filter's `step`, such as `emission_cov` or `sensor`, with an entry for each
            row. A single number or name stands for all rows.

        Returns
        -------
        results
            Those of the filter's steps, in the order of the rows, with a leading time axis.
        """
        names = rows("keys", keys)
        Y = listed(Y)
        clock = self._times(times, len(names))
        absent: list[int] = []  # the rows that gave no result
        refused: set[int] = set()

        def refuse(row: int, error: StreamSSMError) -> None:
            (on_error or _raise)(row, error)
            refused.add(row)
            absent.append(row)

        results: Estimates | Stacked
        self._table.begin(len(names))
        try:
            if self._compact:
                results = self._step_compact(names, Y, clock, u, refuse, keywords)
            else:
                results = self._step_members(names, Y, clock, u, refuse, keywords, absent)
        except BaseException:
            self._table.roll_back()
            raise
        self._table.commit()
        self._report_dropped()
        results._labels = self._label(names, Y, absent, refused)
        return results

    def _label(self, keys: list[Hashable], Y: Observations, absent: list[int], refused: set[int]) -> Labels:
        labels = labels_of(Y, getattr(self._template, "model", None), keys)
        lag = self._template.lag if hasattr(self._template, "flush") and hasattr(self._template, "lag") else 0
        if lag and labels.index is not None:
            # A smoother's result is about an earlier row of its key, which may have been in an earlier call.
            places, seen = np.full(len(keys), -1), collections.defaultdict(list)
            for row, key in enumerate(keys):
                if row not in refused:
                    seen[key].append(row)
                    places[row] = seen[key][-1 - lag] if len(seen[key]) > lag else -1
            index = take(labels.index, np.delete(places, absent))
            return labels.select(np.delete(np.arange(len(keys)), absent))._replace(index=index)
        return labels.select(np.delete(np.arange(len(keys)), absent)) if absent else labels

    def _step_compact(
        self,
        keys: list[Hashable],
        Y: Observations,
        times: Floats | None,
        u: Numbers,
        refuse: Refuse,
        keywords: dict[str, Numbers],
    ) -> Estimates:
        driver = Driver(self._template)
        if keywords and self._recursive is None:
            engine, ys, us = driver.varying(Y, u, keywords)
        else:
            engine, ys = driver.engine, driver.encode(Y)
            us = inputs(u, len(keys), engine.n_inputs)
        _match("Y", len(ys), len(keys))
        if keywords and self._recursive is not None:
            us = self._template._variances(keywords, len(keys))
        given = functools.cache(lambda: rows("Y", Y))
        return self._step_encoded(engine, keys, ys, times, us, lambda row: given()[row], refuse)

    def _step_encoded(
        self,
        engine: Engine,
        keys: list[Hashable],
        ys: Floats,
        times: Floats | None,
        us: Floats | None,
        shown: Callable[[int], object],
        refuse: Refuse,
    ) -> Estimates:
        step = self._step_states if self._recursive is None else self._step_memories
        records = step(engine, keys, ys, times, us, shown, StreamSSMError, refuse)
        results: Estimates = many_like(engine.estimate(np.zeros(engine.record_size)), records)
        return results

    def _step_members(
        self,
        keys: list[Hashable],
        Y: Observations,
        times: Floats | None,
        u: Numbers,
        refuse: Refuse,
        keywords: dict[str, Numbers],
        absent: list[int],
    ) -> Estimates | Stacked:
        ys = rows("Y", Y)
        _match("Y", len(ys), len(keys))
        us = [None] * len(keys) if u is None else rows("u", u)
        _match("u", len(us), len(keys))
        clock = [math.nan] * len(keys) if times is None else times.tolist()
        columns = {name: _for_each_row(name, value, len(keys)) for name, value in keywords.items()}
        results = []
        copied: set[Hashable] = set()
        for row, arguments in enumerate(zip(keys, ys, clock, us, strict=True)):
            own = {name: values[row] for name, values in columns.items()}
            try:
                results.append(self._step_member(*arguments, own, copied))
            except StreamSSMError as error:
                refuse(row, error)
            else:
                absent += [row] * (results[-1] is None)
        return stack([result for result in results if result is not None])

    def _step_parsed(
        self,
        keys: list[Hashable],
        Y: Observations,
        times: Floats | None,
        us: Floats | None,
        refuse: Refuse,
        **keywords: Numbers,
    ) -> Estimates:
        """`step_many` of a compact bank, for arguments that are known to be good, with no undo."""
        if not keywords and type(Y) is np.ndarray and (engine := self._template._engine).numeric:
            results = self._step_encoded(engine, keys, Y, times, us, Y.__getitem__, refuse)
        else:
            results = self._step_compact(keys, Y, times, us, refuse, keywords)
        if self._table.dropped:
            self._report_dropped()
        return results

    def drop(self, key: Hashable) -> Any:
        """Forget a key. `on_drop` is not called.

        Parameters
        ----------
        key : hashable
            One of the bank's keys.

        Returns
        -------
        filter
            The key's filter.
        """
        member = self[key]
        self._table.remove(key)
        self._table.dropped.clear()
        return member

    def __getitem__(self, key: Hashable) -> Any:
        """A copy of the key's filter, to read or to forecast from."""
        _, _, state, member = self._table.entry(self._table.slots[key])
        return self._filter(state, member.copy() if isinstance(member, Memory) else copy.deepcopy(member))

    def _filter(self, state: Floats, member: object) -> object:
        if not self._compact:
            return member
        f = copy.deepcopy(self._template)
        if isinstance(member, Memory):
            f._resume(member)
        else:
            Driver(f).resume(np.append(state, np.full(Driver(f).engine.record_size - len(state), np.nan)))
        return f

    def __len__(self) -> int:
        return len(self._table.slots)

    def __contains__(self, key: object) -> bool:
        return key in self._table.slots

    def __iter__(self) -> Iterator[Any]:
        """The keys, longest idle first."""
        keys = self._table.keys
        return iter([keys[index] for index in self._table.in_order()])

    def _report_dropped(self) -> None:
        dropped = self._table.dropped[:]
        self._table.dropped.clear()
        for key, _, state, member in dropped:
            if self._on_drop:
                self._on_drop(key, self._filter(state, member))

    def _time(self, time: Times) -> float:
        if time is None:
            self._require_no_ttl()
            return math.nan
        value = finite("time", seconds("time", time))
        if value.ndim:
            raise InvalidValueError(f"time must be one number or clock time, got {show(time)}")
        return float(value)

    def _times(self, times: Times, count: int) -> Floats | None:
        if times is None:
            self._require_no_ttl()
            return None
        array = finite("times", seconds("times", listed(times)))
        if array.ndim > 1:
            raise InvalidValueError(f"times must be one time or one for each key, got shape {array.shape}")
        _match("times", len(array) if array.ndim else count, count)
        return array if array.ndim else np.full(count, array)

    def _require_no_ttl(self) -> None:
        if self._table.ttl < math.inf:
            raise InvalidValueError("a bank with a ttl needs the time of every observation")

    def _key_error(self, key: Hashable) -> StreamSSMError:
        return InvalidValueError(f"key must be hashable and equal to itself, got {show(key)}")

    def _time_error(self, key: Hashable, time: float, last: float) -> StreamSSMError:
        if math.isnan(time) or math.isnan(last):
            return InvalidValueError(f"key {show(key)} must have a time at every step or at none")
        if time > last:
            return InvalidValueError(f"time {time!r} is too far from the last of key {show(key)}, {last!r}")
        return OutOfOrderError(f"time {time!r} is before the last of key {show(key)}, {last!r}")

    def _options(self) -> State:
        ttl, most = self._table.ttl, self._table.max_keys
        return {
            "ttl": None if ttl == math.inf else ttl,
            "max_keys": None if most == sys.maxsize else most,
            "period": self._given_period,
        }

    def _state(self) -> State:
        keys, times, states, members = self._table.contents()
        members = (
            [it.numbers() if isinstance(it, Memory) else it for it in members] if self._recursive else members
        )
        return {
            "template": self._template,
            "options": self._options(),
            "keys": keys,
            "times": times,
            "states": states if self._table.state_size else members,
            "evictions": self._table.evictions,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        bank = cls.__new__(cls)
        bank._begin(state["template"], **state["options"])
        bank.on_drop, keys, states, table = state.get("on_drop"), state["keys"], state["states"], bank._table
        if table.state_size:
            table.fill(keys, state["times"], states, [None] * len(keys))
        else:
            members = (
                states if (engine := bank._recursive) is None else [restored(engine, it) for it in states]
            )
            table.fill(keys, state["times"], np.empty((len(keys), 0)), members)
        table.evictions = state["evictions"]
        return bank

    def __reduce__(self) -> tuple[object, ...]:
        return type(self)._from_state, (self._state() | {"on_drop": self._on_drop},)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self._from_state(copy.deepcopy(self._state(), memo) | {"on_drop": self._on_drop})

    def __repr__(self) -> str:
        return f"<FilterBank of {len(self):,} keys, each a {type(self._template).__name__}>"


def _for_each_row(name: str, value: Numbers, count: int) -> list[object]:
    if value is None or np.isscalar(value):
        return [value] * count
    values = rows(name, value)
    _match(name, len(values), count)
    return values


def _match(name: str, count: int, keys: int) -> None:
    if count != keys:
        raise InvalidValueError(f"{name} must have a row for each of the {keys} keys, got {count}")


def _raise(row: int, error: StreamSSMError) -> NoReturn:
    raise at_row(row, error) from None
