from .backward import Backward

class GaussianBackward(Backward):
    def __init__(self, n: int) -> None: ...
