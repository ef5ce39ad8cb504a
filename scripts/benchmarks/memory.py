"""What a bank holds for each key."""

import streamssm as ssm

from . import data
from .report import figure, table
from .timing import allocated


def section(options) -> str:
    model, count = data.tracker(), options.size(100_000)

    def fill():
        keys, ys = data.fleet(count, ticks=2)
        bank = ssm.FilterBank(ssm.KalmanFilter(model))
        for tick in ys:
            bank.step_many(keys, tick)
        return bank

    each = allocated(fill)[0] / count
    row = [f"{count:,} trackers", figure(each)]
    return (
        table(["Bank", "Bytes a key"], [row])
        + "\n\nAs `tracemalloc` counts them, with the keys themselves, which are nine characters long."
    )
