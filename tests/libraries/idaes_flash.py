"""IDAES: a flash of benzene and toluene, initialised and solved by the library's own solvers."""

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.solvers import get_solver
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash

model = pyo.ConcreteModel()
sheet = model.sheet = FlowsheetBlock(dynamic=False)
sheet.mixture = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
drum = sheet.drum = Flash(property_package=sheet.mixture)
drum.inlet.flow_mol.fix(2)
drum.inlet.temperature.fix(367)
drum.inlet.pressure.fix(101325)
drum.inlet.mole_frac_comp.fix(0.5)
drum.heat_duty.fix(0)
drum.deltaP.fix(0)
drum.initialize()

# The second asks for MA57.
for name, heat in (("ipopt", 5e3), ("ipopt_v2", 2e4)):
    before = pyo.value(drum.vap_outlet.flow_mol[0])
    drum.heat_duty.fix(heat)
    pyo.assert_optimal_termination(get_solver(name).solve(model))
    outlets = drum.vap_outlet, drum.liq_outlet
    benzene = sum(pyo.value(port.flow_mol[0] * port.mole_frac_comp[0, "benzene"]) for port in outlets)
    assert abs(benzene - 1) < 1e-5 and pyo.value(drum.vap_outlet.flow_mol[0]) > before + 0.1
