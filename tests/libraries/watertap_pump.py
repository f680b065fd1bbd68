"""WaterTAP: a pump for brine, under the library's own solver, which scales the rows first."""

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.util.scaling import calculate_scaling_factors, set_scaling_factor
from watertap.core.solvers import get_solver
from watertap.property_models.NaCl_prop_pack import NaClParameterBlock
from watertap.unit_models.pressure_changer import Pump

model = pyo.ConcreteModel()
sheet = model.sheet = FlowsheetBlock(dynamic=False)
sheet.brine = NaClParameterBlock()
pump = sheet.pump = Pump(property_package=sheet.brine)
for part, flow in {"H2O": 1.9, "NaCl": 0.1}.items():
    pump.inlet.flow_mass_phase_comp[0, "Liq", part].fix(flow)
    sheet.brine.set_default_scaling("flow_mass_phase_comp", 1 / flow, index=("Liq", part))
pump.inlet.pressure.fix(1e5)
pump.inlet.temperature.fix(295)
pump.outlet.pressure.fix(41e5)
pump.efficiency_pump.fix(0.8)
set_scaling_factor(pump.control_volume.work, 1e-4)
calculate_scaling_factors(model)
pump.initialize()

pyo.assert_optimal_termination(get_solver().solve(model))
volume = pyo.value(pump.control_volume.properties_out[0].flow_vol)
assert abs(pump.work_mechanical[0].value / (volume * 40e5 / 0.8) - 1) < 1e-6 and 1.9e-3 < volume < 2e-3
