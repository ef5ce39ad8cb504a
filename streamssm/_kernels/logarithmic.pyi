from .engine import Engine

class Logarithmic(Engine):
    def __init__(self, inner: Engine) -> None: ...
