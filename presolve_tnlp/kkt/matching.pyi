from .arrays import Ints
from .pattern import Pattern, Values

def match_and_scale(pattern: Pattern, values: Values) -> Ints: ...
