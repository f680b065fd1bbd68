"""A Pyomo model solved with presolve. Only one import and the name of the solver are new."""

import pyomo.environ as pyo

import presolve_tnlp.pyomo  # noqa: F401

model = pyo.ConcreteModel()
model.feed = pyo.Var(["lean", "rich"], bounds=(0, 6), initialize=1)
model.total, model.solute, model.quality = (
    pyo.Var(initialize=2),
    pyo.Var(initialize=1),
    pyo.Var(initialize=0.5),
)
model.mass = pyo.Constraint(expr=model.total == model.feed["lean"] + model.feed["rich"])
model.species = pyo.Constraint(expr=model.solute == 0.2 * model.feed["lean"] + 0.9 * model.feed["rich"])
model.mixing = pyo.Constraint(expr=model.quality * model.total == model.solute)
model.demand = pyo.Constraint(expr=model.total == 8)
model.specification = pyo.Constraint(expr=model.quality >= 0.55)
model.cost = pyo.Objective(expr=model.feed["lean"] + 3 * model.feed["rich"])
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

results = pyo.SolverFactory("presolve_tnlp").solve(model)

print(f"{results.solver.termination_condition}: cost {pyo.value(model.cost):.4f}")
for row in (model.demand, model.specification):
    print(f"marginal cost of {row.name}: {model.dual[row]:.4f}")
