"""Small flowsheets with the default starts that a modelling library would give them."""

import casadi
from support import INF, Nlp, eq

PRESSURE = 101325.0
# Antoine's constants for pascals and kelvins, and heats of vaporisation: a light and a heavy component.
LIGHT, HEAVY = (20.79, 2788.5, -52.36, 30700.0), (20.91, 3096.5, -53.67, 33200.0)


class Sheet:
    """Collects variables and equations."""

    def __init__(self):
        self.symbols, self.rows, self.names, self.data = [], [], [], []

    def variable(self, name, start, lower=-INF, upper=INF):
        self.symbols.append(casadi.SX.sym(name))
        self.names.append(name)
        self.data.append((lower, upper, start))
        return self.symbols[-1]

    def defined(self, name, start, expression):
        self.holds((variable := self.variable(name, start)) - expression)
        return variable

    def holds(self, *residuals):
        self.rows += residuals

    def problem(self, objective=0.0, others=()):
        """`others` are further rows with their limits."""
        rows = [*map(eq, self.rows), *others]
        outputs = casadi.Function("sheet", self.symbols, [objective, *(row[1] for row in rows)])

        def build(*x):
            f, *g = outputs(*x)
            return f, [(row[0], value, row[2]) for row, value in zip(rows, g, strict=True)]

        problem = Nlp(len(self.symbols), build, *zip(*self.data, strict=True))
        problem.variable_names = self.names
        return problem


def smooth_max(a, b, width):
    return (a + b + casadi.sqrt((a - b) ** 2 + width**2)) / 2


def vapour_pressure(component, temperature):
    return casadi.exp(component[0] - component[1] / (temperature + component[2]))


class Stream:
    """Two components in two phases. Outside the two-phase range, equilibrium holds at its nearer end."""

    def __init__(self, sheet, name, flow=None, light=None, temperature=None):
        def new(part, *data):
            return sheet.variable(f"{name}.{part}", *data)

        self.flow = new("flow", 1.0, 0.0) if flow is None else flow
        self.light = z = new("light", 0.5, 0.0, 1.0) if light is None else light
        self.temperature = t = new("temperature", 298.15, 0.0) if temperature is None else temperature
        self.bubble, dew = new("bubble", 298.15), new("dew", 298.15)
        self.liquid, self.vapour = new("liquid", 0.5), new("vapour", 0.5)
        self.x, self.y = x, y = new("x", 0.5, 0.0, 1.0), new("y", 0.5, 0.0, 1.0)
        boiling = sheet.defined(f"{name}.boiling", 298.15, smooth_max(t, self.bubble, 0.01))
        at = sheet.defined(f"{name}.equilibrium", 298.15, -smooth_max(-boiling, -dew, 5e-4))
        a, b = (
            sheet.defined(f"{name}.p{k}", PRESSURE, vapour_pressure(c, at))
            for k, c in enumerate((LIGHT, HEAVY))
        )
        sheet.holds(
            z * vapour_pressure(LIGHT, self.bubble)
            + (1 - z) * vapour_pressure(HEAVY, self.bubble)
            - PRESSURE,
            PRESSURE * (z / vapour_pressure(LIGHT, dew) + (1 - z) / vapour_pressure(HEAVY, dew)) - 1,
            y * PRESSURE - x * a,
            (1 - y) * PRESSURE - (1 - x) * b,
            self.liquid + self.vapour - self.flow,
            self.liquid * x + self.vapour * y - self.flow * z,
        )
        cold = sheet.defined(f"{name}.h_liquid", 0.0, 5e4 + (160 - 25 * x) * (t - 298.15))
        hot = sheet.defined(
            f"{name}.h_vapour",
            0.0,
            5e4 + (160 - 25 * y) * (t - 298.15) + HEAVY[3] + y * (LIGHT[3] - HEAVY[3]),
        )
        self.amounts = (
            self.liquid * x + self.vapour * y,
            self.liquid * (1 - x) + self.vapour * (1 - y),
            self.liquid * cold + self.vapour * hot,
        )

    def phase(self, sheet, name, is_vapour, share=1.0):
        """The stream that leaves as one of the phases."""
        leaving = Stream(sheet, name)
        flow, light = (self.vapour, self.y) if is_vapour else (self.liquid, self.x)
        sheet.holds(
            leaving.flow - share * flow, leaving.light - light, leaving.temperature - self.temperature
        )
        return leaving


def balance(sheet, inlets, outlet, count=3, heat=0.0):
    sums = [sum(inlet.amounts[k] for inlet in inlets) - outlet.amounts[k] for k in range(3)]
    sheet.holds(*[sums[0], sums[1], sums[2] + heat][:count])


def flash(heat=1e5):
    sheet = Sheet()
    balance(sheet, [Stream(sheet, "feed", 40.0, 0.5, 350.0)], Stream(sheet, "drum"), heat=heat)
    return sheet


def column(trays=1):
    sheet = Sheet()
    feed, stages = (
        Stream(sheet, "feed", 40.0, 0.5, 368.0),
        [Stream(sheet, f"stage{k}") for k in range(trays + 2)],
    )
    for k, stage in enumerate(stages):
        inlets = [feed] if k == (trays + 1) // 2 else []
        if k > 0:
            inlets.append(stages[k - 1].phase(sheet, f"down{k}", False, 1.4 / 2.4 if k == 1 else 1.0))
        if k <= trays:
            inlets.append(stages[k + 1].phase(sheet, f"up{k}", True))
        balance(sheet, inlets, stage, 3 if 0 < k <= trays else 2)
    sheet.holds(stages[0].temperature - stages[0].bubble, stages[-1].vapour - 1.3 * stages[-1].liquid)
    return sheet


def bed(cells=6):
    """Hot solids fall through a rising gas, react with it, and give off heat."""
    sheet = Sheet()
    c, tg, ts = (
        [sheet.variable(f"{name}{k}", start, 0.0) for k in range(cells)]
        for name, start in (("reactant", 1.0), ("gas", 298.15), ("solid", 298.15))
    )
    for k in range(cells):
        constant = sheet.defined(f"constant{k}", 1.0, 1e9 * casadi.exp(-12000 / ts[k]))
        reacted = sheet.defined(f"reacted{k}", 0.0, constant * casadi.sqrt(c[k] + 1e-8) * c[k] / tg[k] * 300)
        passed = sheet.defined(f"passed{k}", 0.0, 50 * (tg[k] / 300) ** 0.7 * (ts[k] - tg[k]) / cells)
        below = (c[k - 1], tg[k - 1]) if k else (1.0, 300.0)
        above = ts[k + 1] if k + 1 < cells else 900.0
        sheet.holds(
            below[0] - c[k] - reacted, below[1] - tg[k] + passed, 2 * (above - ts[k]) - passed + 400 * reacted
        )
    return sheet


def absorber(cells=8):
    """Gas and liquid in counterflow. Each balance has a derivative, which a finite difference defines."""
    sheet = Sheet()
    gas, liquid = (
        [sheet.variable(f"{name}{k}", 1.0, 0.0) for k in range(cells)] for name in ("gas", "liquid")
    )
    for k in range(cells):
        level = sheet.variable(f"log_pressure{k}", 1.0)
        sheet.holds(casadi.exp(level) - 1e-3 * casadi.exp(0.3 * liquid[k]) * liquid[k])
        flux = sheet.defined(f"flux{k}", 0.1, 1e3 * (gas[k] / (gas[k] + 1) - casadi.exp(level)))
        below, above = gas[k - 1] if k else 50.0, liquid[k + 1] if k + 1 < cells else 1.0
        sheet.holds(sheet.defined(f"gas_slope{k}", 0.0, cells * (gas[k] - below)) + flux)
        sheet.holds(sheet.defined(f"liquid_slope{k}", 0.0, cells * (liquid[k] - above)) - flux)
    return sheet


def sludge(tanks=3, start=0.1, growth=4.0, feed=200.0, half=10.0):
    """Biomass grows in a row of tanks, and a clarifier returns most of it. Washout is a root too."""
    sheet = Sheet()
    food, mass = (
        [sheet.variable(f"{name}{k}", start, 0.0) for k in range(tanks)] for name in ("food", "biomass")
    )
    for k in range(tanks):
        rate = sheet.defined(f"growth{k}", 0.0, growth * food[k] / (half + food[k]) * mass[k])
        before = (food[k - 1], mass[k - 1]) if k else ((feed + food[-1]) / 2, 0.9 * mass[-1])
        sheet.holds(2 * (before[0] - food[k]) - rate / 0.6, 2 * (before[1] - mass[k]) + rate - 0.1 * mass[k])
    return sheet


def pressure_loop(units=12):
    """A mixer takes the lower of the feed's and the recycle's pressure, so any lower one will do."""
    sheet = Sheet()
    pressures = [sheet.variable(f"pressure{k}", PRESSURE, 1e3, 1e6) for k in range(units)]
    least = sheet.defined(
        "least", 1.0, -smooth_max(-sheet.defined("recycle", 1.0, pressures[-1]), -PRESSURE, 1e-3)
    )
    sheet.holds(*(a - b for a, b in zip(pressures, [least, *pressures], strict=False)))
    return sheet


def flash_train(drums=3):
    sheet = Sheet()
    stream = Stream(sheet, "feed", 40.0, 0.5, 350.0)
    for k in range(drums):
        balance(sheet, [stream], stream := Stream(sheet, f"drum{k}"), heat=3e5)
    return sheet


def narrow_catalyst():
    """It works only near 900 K, and the slope at the default points away. The inlet is the hint."""
    sheet = Sheet()
    inlet, outlet = sheet.variable("inlet", 300.0), sheet.variable("outlet", 300.0, 200.0)
    sheet.holds(inlet**2 - 900.0**2, inlet * casadi.exp(-(((outlet - 910) / 10) ** 2)) + 3000 / outlet - 450)
    return sheet


def ignition():
    """The start is at a least residual that is no root."""
    sheet = Sheet()
    x = sheet.variable("x", 1.0)
    sheet.holds(x**3 - 3 * x + 4)
    return sheet
