from .arrays import Floats, Indices, Mask
from .limits import Limits
from .point import Linearisation, Point
from .scaling import Scaling

def limit_tables(
    cl: Floats,
    lb: Floats,
    cu: Floats,
    ub: Floats,
    no_lower: float,
    no_upper: float,
    relaxation: float,
    most: float,
) -> tuple[Floats, Floats]: ...
def pushed(start: Floats, bounds: Floats, push: float, fraction: float) -> Floats: ...
def finite_peak(gradient: Floats, fixed: Mask | None) -> float: ...
def row_factors(
    entry_rows: Indices,
    entry_columns: Indices,
    entries: Floats,
    fixed: Mask,
    m: int,
    target: float,
    ceiling: float,
    least: float,
) -> Floats: ...

class Measure:
    scaled: float
    primal: float
    dual: float
    complementarity: float
    def __init__(
        self,
        limits: Limits,
        scaling: Scaling,
        at: Linearisation,
        point: Point,
        sense: float,
        s_max: float,
        mu_target: float,
        tol: float,
        primal_tol: float,
        dual_tol: float,
        complementarity_tol: float,
    ) -> None: ...
