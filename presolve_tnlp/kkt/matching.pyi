from .dtypes import Ints
from .pattern import SymmetricPattern, Values

def match_and_scale(pattern: SymmetricPattern, values: Values) -> Ints: ...
