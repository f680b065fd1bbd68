"""An IDAES flowsheet with a recycle, solved by one call and with no `initialize()`.

A heater feeds a benzene-toluene tray column, and part of the bottoms returns to a mixer before the heater.
It needs `pip install idaes-pse`, but none of IDAES's binaries, because the property package is ideal.
"""

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Heater, Mixer, MomentumMixingType, Separator
from idaes.models_extra.column_models import TrayColumn
from idaes.models_extra.column_models.condenser import CondenserType, TemperatureSpec
from pyomo.network import Arc

import presolve_tnlp.pyomo  # noqa: F401

PRESSURE = 101325


def set_stream(port, flow, temperature, benzene):
    port.flow_mol.fix(flow)
    port.temperature.fix(temperature)
    port.pressure.fix(PRESSURE)
    port.mole_frac_comp[0, "benzene"].fix(benzene)
    port.mole_frac_comp[0, "toluene"].fix(1 - benzene)


def build(trays):
    model = pyo.ConcreteModel()
    plant = model.plant = FlowsheetBlock(dynamic=False)
    plant.mixture = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    mixture = {"property_package": plant.mixture}
    plant.mixer = Mixer(
        inlet_list=["fresh", "recycle"], momentum_mixing_type=MomentumMixingType.none, **mixture
    )
    plant.heater = Heater(**mixture)
    plant.column = TrayColumn(
        number_of_trays=trays,
        feed_tray_location=trays // 2,
        condenser_type=CondenserType.totalCondenser,
        condenser_temperature_spec=TemperatureSpec.atBubblePoint,
        has_heat_transfer=False,
        has_pressure_change=False,
        **mixture,
    )
    plant.splitter = Separator(outlet_list=["product", "recycle"], **mixture)
    plant.mixed = Arc(source=plant.mixer.outlet, destination=plant.heater.inlet)
    plant.heated = Arc(source=plant.heater.outlet, destination=plant.column.feed)
    plant.bottoms = Arc(source=plant.column.reboiler.bottoms, destination=plant.splitter.inlet)
    plant.returned = Arc(source=plant.splitter.recycle, destination=plant.mixer.recycle)
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)

    set_stream(plant.mixer.fresh, 40, 360, 0.5)
    plant.mixer.outlet.pressure.fix(PRESSURE)
    plant.heater.outlet.temperature.fix(368)
    plant.column.condenser.reflux_ratio.fix(1.4)
    plant.column.condenser.condenser_pressure.fix(PRESSURE)
    plant.column.reboiler.boilup_ratio.fix(1.3)
    plant.splitter.split_fraction[0, "recycle"].fix(0.1)
    return model


def main():
    for label, presolve in (("plain Ipopt", "no"), ("presolved", "yes")):
        model, solver = build(trays=10), pyo.SolverFactory("presolve_tnlp")
        results = solver.solve(model, options={"presolve": presolve, "max_iter": 200}, load_solutions=False)
        print(f"{label}: {results.solver.termination_condition}")
    model.solutions.load_from(results)
    benzene = model.plant.column.condenser.distillate.mole_frac_comp[0, "benzene"]
    print(f"benzene in the distillate: {benzene():.3f}")
    print(solver.diagnostics)


if __name__ == "__main__":
    main()
