from .._types import Floats

PACE_SIZE: int
LEAP: int
FAR: int

def move_pace(pace: Floats, time: float) -> None: ...
def next_leap(pace: Floats, times: Floats, guess: float, least: float) -> tuple[int, float]: ...
