from .._types import Floats
from .dynamics import Dynamics
from .sensor import Sensor

def filter_tempered(
    dynamics: Dynamics,
    sensor: Sensor,
    first: Floats,
    ys: Floats,
    dts: Floats | None,
    us: Floats | None,
    weights: Floats,
) -> Floats: ...
def expected_log_densities(sensor: Sensor, records: Floats, ys: Floats) -> Floats: ...
