"""Seeded families of models, started far from their solutions: control, fits, flowsheets and networks."""

import casadi
import numpy as np

INF = np.inf


class Model:
    """Collects variables, rows and a cost. `p` holds two parameters, which are 1 unless a test moves them."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.p, self.cost, self.name = casadi.SX.sym("p", 2), 0, ""
        self._variables, self._rows = [], []
        self._has_mixed_units = self.random.random() < 0.4

    def unit(self):
        return 10.0 ** self.random.integers(-2, 4) if self._has_mixed_units else 1.0

    def variable(self, start, lower=-INF, upper=INF, unit=1.0):
        """The solver sees it multiplied by `unit`."""
        symbol = casadi.SX.sym("x")
        self._variables.append((symbol, start * unit, lower * unit, upper * unit))
        return symbol / unit

    def require(self, expression, lower=0.0, upper=0.0):
        self._rows += [(row, lower, upper) for row in casadi.vertsplit(casadi.SX(expression))]

    def finish(self):
        """The arguments of `nlpsol`, and those of its call."""
        (x, x0, lbx, ubx), (g, lbg, ubg) = (zip(*part, strict=True) for part in (self._variables, self._rows))
        vectors = {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": (1, 1)}
        nlp = {"x": casadi.vertcat(*x), "p": self.p, "f": self.cost, "g": casadi.vertcat(*g)}
        return nlp, {name: np.array(values, dtype=float) for name, values in vectors.items()}


DYNAMICS = {
    "integrator": lambda x, u, c: (x[1], u),
    "spring": lambda x, u, c: (x[1], c * (x[2] - x[0]), u - x[2]),
    "unstable": lambda x, u, c: (c * x[0] + x[1], 0.5 * x[1] + u),
    "pendulum": lambda x, u, c: (x[1], u - 3 * c * casadi.sin(x[0]) - 0.1 * x[1]),
    "oscillator": lambda x, u, c: (c * (1 - x[1] ** 2) * x[0] - x[1] + u, x[0]),
    "reactor": lambda x, u, c: (1 - x[0] - c * x[0] * casadi.exp(0.5 * x[1]), u - 2 * x[1] + x[0] ** 2),
    "vehicle": lambda x, u, c: (c * casadi.cos(x[2]) - 1, casadi.sin(x[2]), u),
}
# Radau's two points: the derivatives there, from the values at the left end and at the points.
RADAU = np.array([[-2.0, 1.5, 0.5], [2.0, -4.5, 2.5]])


def discretise(model, scheme, rate, state, new_state, step):
    """Ties a new state to `state` and returns it."""
    following = new_state()
    if scheme == "euler":
        model.require(following - state - step * rate(state))
    elif scheme == "trapezoid":
        model.require(following - state - step / 2 * (rate(state) + rate(following)))
    else:
        points = [state, new_state(), following]
        for weights, point in zip(RADAU, points[1:], strict=True):
            model.require(sum(w * p for w, p in zip(weights, points, strict=True)) - step * rate(point))
    return following


def control(seed):
    model = Model(seed)
    random, kind = model.random, str(model.random.choice(list(DYNAMICS)))
    scheme, step = str(random.choice(["euler", "trapezoid", "collocation"])), 0.005 * 50 ** random.random()
    size, strength = len(DYNAMICS[kind]([0.0] * 3, 0.0, 1.0)), random.uniform(0.5, 1.5)
    units, control_unit = [model.unit() for _ in range(size)], model.unit()
    spread, limit = random.choice([0.0, 0.5, 2.0]), random.choice([INF, 1.0, 4.0])
    wall, names_rates, weight = (
        random.choice([INF, INF, 3.0]),
        random.random() < 0.3,
        10 ** random.uniform(-2, 0),
    )

    def new_state():
        walls = [wall] + [INF] * (size - 1)
        return casadi.vertcat(
            *(model.variable(spread * random.normal(), -w, w, u) for w, u in zip(walls, units, strict=True))
        )

    def rate(x, u):
        value = casadi.vertcat(*DYNAMICS[kind](x, u, strength))
        if not names_rates:
            return value
        named = casadi.vertcat(*(model.variable(0.0, unit=unit) for unit in units))
        model.require(named - value)
        return named

    state = new_state()
    model.require(state - model.p[0] * random.uniform(-1.5, 1.5, size))
    for _ in range(random.integers(10, 50)):
        u = model.variable(spread * random.normal(), -limit, limit, control_unit)
        state = discretise(model, scheme, lambda x, u=u: rate(x, u), state, new_state, step)
        model.cost += step * (casadi.sumsqr(state) + weight * model.p[1] * u**2)
    model.cost += random.choice([0, 10]) * casadi.sumsqr(state)
    model.name = f"control {kind} {scheme} h={step:.3f}"
    return model


def fit(seed, steps=None, guess=None):
    """A pendulum's stiffness and damping from noisy angles. The states start at the data."""
    model = Model(seed)
    random = model.random
    steps, scheme = steps or int(random.integers(40, 120)), str(random.choice(["trapezoid", "collocation"]))
    step, noise, knows_speed = random.uniform(8, 20) / steps, random.uniform(0.01, 0.1), random.random() < 0.5
    truth, path = (random.uniform(2, 6), random.uniform(0.05, 0.3)), [np.array([random.uniform(1, 2.5), 0.0])]
    for _ in range(20 * steps):
        angle, speed = path[-1]
        speed -= step / 20 * (truth[0] * np.sin(angle) + truth[1] * speed)
        path.append(np.array([angle + step / 20 * speed, speed]))
    data = np.array(path[::20]) + noise * random.normal(size=(steps + 1, 2))
    stiffness = model.variable(guess or truth[0] * 10 ** random.uniform(-1, 1), 0.0)
    damping = model.variable(random.uniform(0, 1))

    def rate(x):
        return casadi.vertcat(x[1], -stiffness * casadi.sin(x[0]) - model.p[0] * damping * x[1])

    state = None
    for angle, speed in data:

        def new_state(angle=angle, speed=speed):
            return casadi.vertcat(model.variable(angle), model.variable(knows_speed * speed))

        state = new_state() if state is None else discretise(model, scheme, rate, state, new_state, step)
        model.cost += (state[0] - angle) ** 2 + knows_speed * model.p[1] * (state[1] - speed) ** 2
    model.name = f"fit {scheme} h={step:.3f}"
    return model


def flowsheet(seed):
    """Stages of mixer, reactor, separator and splitter. Each recycles to itself or to an earlier stage."""
    model = Model(seed)
    random, stages = model.random, int(model.random.integers(1, 6))
    flow_unit, heat_unit, guess = model.unit(), model.unit(), 10 ** random.uniform(-1, 1.5)
    floor, uses_fractions = random.choice([0.0, -INF]), random.random() < 0.5

    def stream(value=None, lower=floor):
        flows = casadi.vertcat(*(model.variable(guess, lower, unit=flow_unit) for _ in range(3)))
        if value is not None:
            model.require(flows - value)
        return flows

    recycles, targets = (
        [stream(lower=0.0) for _ in range(stages)],
        [random.integers(k + 1) for k in range(stages)],
    )
    feed = stream(model.p[0] * casadi.DM([random.uniform(5, 15), 0.5, random.uniform(0.1, 1)]))
    for k in range(stages):
        mixed = stream(feed + sum(r for r, target in zip(recycles, targets, strict=True) if target == k), 0.0)
        heat, rate = model.variable(random.uniform(3, 6), 3, 6, heat_unit), model.variable(1.0)
        model.require(rate - random.uniform(0.5, 2) * casadi.exp(12 * (1 / 4.5 - 1 / heat)))
        extent, share = model.variable(guess, floor, unit=flow_unit), mixed[0]
        if uses_fractions:
            total, fraction = model.variable(guess, 0.0, unit=flow_unit), model.variable(0.5, 0.0, 1.0)
            model.require(casadi.vertcat(total - casadi.sum1(mixed), fraction * total - mixed[0]))
            share = 10 * fraction
        model.require(extent - rate / (1 + rate) * (0.3 if uses_fractions else 0.8) * share)
        reacted = stream(mixed + casadi.DM([-1, 1, 0]) * extent)
        top = stream(casadi.DM(random.uniform([0.7, 0.02, 0.6], [0.98, 0.2, 0.95])) * reacted)
        split = model.variable(random.uniform(0, 1), 0.0, 0.9)
        model.require(recycles[k] - split * top)
        feed = stream(reacted - top)
        model.cost += 0.02 * casadi.sumsqr(recycles[k]) + 0.3 * (heat - 3) ** 2 + 0.1 * casadi.sum1(mixed)
    model.cost -= 3 * model.p[1] * feed[1]
    model.require(feed[2] - 0.3 * casadi.sum1(feed), -INF, 0.0)
    model.name = f"flowsheet of {stages}"
    return model


def network(seed):
    """Pipes with friction on a tree with loops, fed by several sources and a few pumps."""
    model = Model(seed)
    random, nodes = model.random, int(model.random.integers(6, 40))
    flow_unit, head_unit, is_gas = model.unit(), model.unit(), random.random() < 0.5
    guess, floor = random.choice([0.0, 1.0, 10.0]), random.choice([1.0, 1.0, -INF]) if not is_gas else 1.0
    edges = [(int(random.integers(max(0, k - 4), k)), k) for k in range(1, nodes)]
    edges += [tuple(random.choice(nodes, 2, replace=False)) for _ in range(random.integers(0, nodes // 3))]
    heads = [model.variable(random.uniform(2, 12), floor, INF, head_unit) for _ in range(nodes)]
    balance = [-model.p[0] * random.uniform(0, 4 / nodes) for _ in range(nodes)]
    model.require(heads[0] - 8)
    for node in {0, *random.integers(0, nodes, 2).tolist()}:
        supply = model.variable(guess, 0.0, 5.0, flow_unit)
        balance[node] += supply
        model.cost += random.uniform(1, 3) * supply + 0.2 * model.p[1] * supply**2
    for tail, head in edges:
        flow, loss = (
            model.variable(guess * random.normal(), unit=flow_unit),
            model.variable(0.0, unit=head_unit),
        )
        balance[tail], balance[head] = balance[tail] - flow, balance[head] + flow
        model.require(loss - random.uniform(0.1, 1) * flow * casadi.sqrt(flow**2 + 0.01))
        boost = model.variable(1.0, 0.0, 4.0, head_unit) if random.random() < 0.2 else 0.0
        drop = (heads[tail] ** 2 - heads[head] ** 2) / 10 if is_gas else heads[tail] - heads[head]
        model.require(drop + boost - loss)
        model.cost += 0.1 * boost**2 + 0.05 * flow * loss
    model.require(casadi.vertcat(*balance))
    model.cost += 0.01 * sum((head - 7) ** 2 for head in heads)
    model.name = f"{'gas' if is_gas else 'water'} network of {nodes}"
    return model


FAMILIES = (control, flowsheet, control, network, control, fit, control, flowsheet, control, network)


def generate(seed):
    return FAMILIES[seed % len(FAMILIES)](seed)
