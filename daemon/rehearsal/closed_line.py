"""The simulated chambers and plumbing of a `closed` line."""

from daemon.methods.closed import ClosedLine
from daemon.rehearsal.wiring import Wiring
from hw_sim.chamber import Build, Chamber
from hw_sim.chance import stream
from hw_sim.lid import Lid, pneumatic
from hw_sim.plumbing import GasLine, Intake, Loop, OpenAir
from hw_sim.soil import Soil
from hw_sim.timeline import Wire

_SOIL_CONDUCTANCE_M_S = 3e-4  # bends a chamber 0.3 m high by 1e-3 /s
_LEAK_SHARES = (0.02, 0.1)  # of the soil's typical feedback
_TRUE_TRAVEL_SHARE = 0.9  # a stated travel time has a margin
_SEQUENCED_TRAVEL_S = 0.5
_SMEARED_SHARE = 0.1  # of the shortest lag
_ROUND_TRIP_LAGS = 1.25  # the way back has no cell in it
_STEPS_IN_A_CLOSURE = 160
_SHORTEST_STEP_S, _LONGEST_STEP_S = 0.05, 2.25


def build_closed_line(wiring: Wiring, line: ClosedLine) -> None:
    valves = {name: _valves(wiring, line, name) for name in line.chambers}
    chambers = {name: _chamber(wiring, line, name, valves[name]) for name in line.chambers}
    intakes = [Intake(chambers[name], valves[name], _true_lags_s(wiring, line, name)) for name in chambers]
    shortest_s = {it: min(intake.lag_s[it] for intake in intakes) for it in line.analyzers}
    if line.ambient_valve or line.listen:
        intakes.append(Intake(OpenAir(wiring.weather), wiring.outputs(line.ambient_valve), shortest_s))
    loop = Loop(
        volume_m3=line.tube_volume_l / 1000,
        round_trip_s=_ROUND_TRIP_LAGS * max(lag_s for it in intakes for lag_s in it.lag_s.values()),
        smear_s={analyzer: _SMEARED_SHARE * lag_s for analyzer, lag_s in shortest_s.items()},
        step_s=_step_s(line),
    )
    gas_line = GasLine(wiring.world.timeline, wiring.weather, loop, intakes, wiring.output(line.pump))
    wiring.add_contact(line.low_flow, gas_line.has_low_flow)
    for analyzer in line.analyzers:
        wiring.hookups[analyzer].cell = gas_line.cell(analyzer)


def _step_s(line: ClosedLine) -> float:
    return min(max(line.close_s / _STEPS_IN_A_CLOSURE, _SHORTEST_STEP_S), _LONGEST_STEP_S)


def _valves(wiring: Wiring, line: ClosedLine, name: str) -> frozenset[Wire]:
    if line.listen and (state := line.valve_state_of(name)) is not None:
        return frozenset([wiring.sequencer(line.listen).add(state, line.close_s)])
    return wiring.outputs(line.chambers[name].valve)


def _true_lags_s(wiring: Wiring, line: ClosedLine, name: str) -> dict[str, float]:
    stated = {analyzer: line.chambers[name].lag_for(analyzer) for analyzer in line.analyzers}
    true = wiring.site.simulation.chamber(name).lag_s
    if isinstance(true, dict):
        return {analyzer: true.get(analyzer, lag_s) for analyzer, lag_s in stated.items()}
    return stated if true is None else dict.fromkeys(stated, true)


def _lid(wiring: Wiring, line: ClosedLine, name: str, valves: frozenset[Wire]) -> Lid:
    settings, true_travel_s = line.chambers[name].lid, wiring.site.simulation.chamber(name).travel_s
    if not settings:  # a sequencer's one output works both valve and lid
        return Lid(wiring.world.timeline, pneumatic(*valves), true_travel_s or _SEQUENCED_TRAVEL_S)
    travel_s = true_travel_s or _TRUE_TRAVEL_SHARE * settings.travel_s
    lid = Lid(wiring.world.timeline, wiring.drive(settings), travel_s)
    wiring.add_contact(settings.shut_switch, lid.is_shut)
    wiring.add_contact(settings.open_switch, lid.is_open)
    return lid


def _chamber(wiring: Wiring, line: ClosedLine, name: str, valves: frozenset[Wire]) -> Chamber:
    settings, truth = line.chambers[name], wiring.site.simulation.chamber(name)
    volume_m3 = settings.headspace_l / 1000
    height_m = volume_m3 / settings.area_m2
    # Nobody keeps a lid shut until the build-up has levelled off, so long closures imply a tight soil.
    feedback_per_s = min(_SOIL_CONDUCTANCE_M_S / height_m, 1 / line.close_s)
    soil = Soil(
        wiring.weather.gases,
        stream(wiring.seed, "soil", name),
        height_m=height_m,
        typical_feedback_per_s=feedback_per_s,
        flux_umol_m2_s=truth.flux_umol_m2_s,
        feedback_per_s=truth.curvature_per_s,
        photosynthesis_umol_m2_s=truth.photosynthesis_umol_m2_s,
    )
    random = stream(wiring.seed, "chamber", name)
    usual_leak_per_s = random.uniform(*_LEAK_SHARES) * feedback_per_s
    build = Build(
        area_m2=settings.area_m2,
        volume_m3=volume_m3,
        leak_per_s=usual_leak_per_s if truth.leak_per_s is None else truth.leak_per_s,
        step_s=_step_s(line),
        temperature_c=None if settings.temperature else settings.temperature_c,
    )
    chamber = Chamber(
        wiring.world.timeline,
        wiring.weather,
        random,
        build=build,
        source=soil,
        lid=_lid(wiring, line, name, valves),
        fan=wiring.output(settings.fan),
    )
    wiring.add_sensor(settings.temperature, chamber.temperature_c)
    wiring.world.watch(name, chamber)
    return chamber
