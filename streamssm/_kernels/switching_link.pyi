from .backward import Backward

class SwitchingBackward(Backward):
    def __init__(self, n: int, count: int) -> None: ...
