from .arrays import Floats
from .expressions import Operations

def sweep(nodes: Floats, batch: Operations, backward: bool) -> None: ...
