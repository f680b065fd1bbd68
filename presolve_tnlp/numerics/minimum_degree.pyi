import numpy as np
from numpy.typing import NDArray

def minimum_degree(
    starts: NDArray[np.intc],
    neighbours: NDArray[np.intc],
    weights: NDArray[np.intc],
    stages: NDArray[np.intc] | None = None,
    by_fill: bool = False,
) -> NDArray[np.intc]: ...
