"""Calibrations through the whole daemon, in virtual time. Expected values are the simulated world's."""

import asyncio

import pytest

from daemon.model.errors import BadInput, WorkFailed
from daemon.model.flags import Flag

PLAN = "lines.main.calibrations.zero-span"
CYLINDERS = "lines.main.cylinders"
READS_HIGH = {  # the analyzer seems 4 % high and 6 ppm off, since its gases are
    "simulation.cylinders.zero.contents": {"CO2_ppm": 6},
    "simulation.cylinders.span.contents": {"CO2_ppm": 6 + 1.04 * 800},
}
LICOR = {
    "devices.picarro": None,
    "devices.licor": {"driver": "licor", "model": "li850", "link": "/dev/ttyUSB0", "period_s": 0.5},
    "lines.main.analyzers": "licor",
    f"{PLAN}.window_s": 5,
    f"{PLAN}.longest_wait_s": 30,
}
BY_HAND = {f"{CYLINDERS}.zero.valve": None, f"{CYLINDERS}.span.valve": None}


def calibrate(site, seconds=20, plan="zero-span", **fields):
    return site.ask(seconds, "calibrate", plan=plan, wait=True, **fields)


def row(asked, gas="CO2"):
    assert asked.error is None
    return [it for it in asked.answer["calibrations"] if it["gas"] == gas][-1]


def open_cylinders(site, later_s=0.0):
    site.moves(later_s)
    return [name for name, it in site.world.cylinders.items() if it.mol_s(site.world.timeline.now) > 1e-9]


def looks(site, seconds):
    """Fills in which cylinders are open at that time."""
    seen = []
    site.at(seconds, lambda: seen.extend(open_cylinders(site)))
    return seen


def alarms(site):
    last = {topic.rpartition("/")[2]: it for topic, it in site.messages if "/alarm/" in topic}
    return {name: it["message"] for name, it in last.items() if it}


def measured(site):
    return [it for it in site.results() if it.flux is not None]


def technician(site):
    async def on_prompt(text):
        site.moves()
        for name, cylinder in site.world.cylinders.items():
            cylinder.hose.set(f"Connect cylinder {name}" in text)
        return ""

    return on_prompt


def test_a_calibration_corrects_later_fluxes_and_leaves_raw_samples(bench):
    site, plain = bench(changes=READS_HIGH), bench().run(120)
    asked = calibrate(site)
    site.run(120)
    found = row(asked)
    assert (found["outcome"], found["user"], found["in_force"]) == ("passed", "tech", True)
    assert found["gain"] == pytest.approx(1 / 1.04, abs=2e-4)
    assert found["offset_ppm"] == pytest.approx(-6 / 1.04, abs=0.15)
    assert row(asked, "CH4")["gain"] == pytest.approx(1, abs=1e-3)
    assert asked.ended_s - 20 < 30

    results = site.results()
    assert [it.flags for it in results if it.qc != "good"] == [(Flag.SKIPPED, Flag.CALIBRATION)]
    assert (results[1].gain, results[-1].gain, results[-1].calibration) == (None, found["gain"], found["id"])
    for ours, uncalibrated in zip(results[3:], plain.results()[3:], strict=True):
        assert ours.flux_linear == pytest.approx(uncalibrated.flux_linear / 1.04, rel=0.01)
    # The analyzer itself is true, so its raw samples are those of a run without a calibration.
    raw, true = (it.measurements()[-1].trace.series["CO2"].values[-20:].mean() for it in (site, plain))
    assert raw == pytest.approx(true, abs=2)

    sent = [it for topic, it in site.messages if topic == "chamberd/desk/calibration/picarro"]
    assert (sent[0]["id"], sent[0]["gas"], sent[0]["outcome"]) == (found["id"], "CO2", "passed")
    assert not any(isinstance(value, dict | list) for value in sent[0].values())
    assert site.daemon.context.recorder.backlog == 0
    assert "calibration passed" in [it.action for it in site.daemon.context.recorder.entries]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"simulation.cylinders.zero.empty": True}, "cannot be told from the air"),
        ({"simulation.cylinders.span.empty": True}, "cannot be told from the air"),
        (  # a gain that air would make plausible
            {
                "simulation.cylinders.span.empty": True,
                f"{CYLINDERS}.span.certified": {"CO2_ppm": 440, "CH4_ppm": 2},
            },
            "cannot be told from the air",
        ),
        (
            {
                "simulation.cylinders.span.empty": True,
                "devices.picarro.columns": ["CO2_dry_ppm", "CH4_dry_ppm"],
            },
            "cannot be told from the air",
        ),
        (
            {"simulation.cylinders.span.empty": True, "lines.main.calibration_inlet.vented": False},
            "check that cylinder span is open",
        ),
        (
            {
                "simulation.cylinders.zero.empty": True,
                "lines.main.calibration_inlet.vented": False,
                "lines.main.low_flow": "relays.in7",
            },
            "flow is too low",
        ),
        (
            {"simulation.devices.picarro.noise": {"CO2_dry": 3}, f"{PLAN}.noise": {"CO2_ppm": 0.1}},
            "not stable",
        ),
        ({"simulation.devices.picarro.noise": {"CO2_dry": 40}}, "not stable"),
        ({"simulation.devices.picarro.warm_up_s": 1000}, "too few readings"),
        ({"simulation.cylinders.span.contents": {"CH4_ppm": 3}}, "CH4 of picarro: a gain of 1.33"),
        ({"simulation.cylinders.zero.contents": {"CO2_ppm": 30}}, "an offset of -31"),
    ],
)
def test_a_bad_calibration_fails_changes_nothing_and_raises_an_alarm(bench, changes, reason):
    site = bench(changes=changes)
    asked = calibrate(site)
    site.run(120)
    assert not asked.answer["passed"]
    assert reason in row(asked)["reason"]
    assert reason in alarms(site)["calibration-zero-span"]
    assert [it["outcome"] for topic, it in site.messages if "/calibration/" in topic] == ["failed"] * 2
    assert not open_cylinders(site)
    assert not site.measurements()[-1].facts.calibrations


def test_the_alarm_outlasts_a_restart_and_ends_when_a_later_one_passes(bench):
    site = bench(changes={"simulation.cylinders.span.empty": True})
    calibrate(site)
    site.run(90).run(120, from_s=95)
    assert list(alarms(site)) == ["calibration-zero-span"]
    site.world.cylinders["span"].is_empty = False
    calibrate(site, 130)
    assert not alarms(site.run(190, from_s=125))


@pytest.mark.parametrize(
    "inlet", [{"vented": False}, {"valve": "gas.2"}, {"valve": "gas.2", "vented": False}]
)
def test_other_inlets_and_a_dead_pc_leave_air_for_the_pump(bench, inlet):
    site = bench(changes={"lines.main.calibration_inlet": inlet})
    first, flows = calibrate(site), []
    calibrate(site, 60.5, now=True)
    before = looks(site, 64.5)
    site.at(64.5, lambda: site.cut.add(site.link("gas")))
    after = looks(site, 95)
    site.at(97, site.cut.clear)
    site.at(96, lambda: flows.append(site.daemon.context.devices["picarro"].history[-1].values["CO2_dry"]))
    site.run(120)
    assert row(first)["gain"] == pytest.approx(1, abs=1e-3)
    assert (before, after) == (["zero"], [])
    assert 380 < flows[0] < 520  # air, which a stalled line would not have brought


def test_a_long_tube_makes_it_wait_longer_and_spoils_no_closure(bench):
    slow = {"simulation.each_chamber.lag_s": 6, f"{PLAN}.longest_wait_s": 60}
    site = bench(changes=slow)
    asked = calibrate(site)
    site.run(150)
    assert row(asked)["gain"] == pytest.approx(1, abs=1e-3)
    assert all(point["settled_s"] > 8 for point in row(asked)["points"])
    after = next(it for it in site.measurements() if it.trace.series and it.facts.calibrations).trace
    co2 = after.series["CO2"]
    assert co2.values[(co2.times >= 0) & (co2.times < 5)].max() < 560


def test_one_point_keeps_the_other_constant_and_a_check_changes_nothing(bench):
    times = {"window_s": 2, "longest_wait_s": 15}
    plans = {
        "zero": {"zero": "zero", **times},
        "span": {"span": "span", **times},
        "check": {"span": "span", "adjust": "nothing", **times},
    }
    site = bench(changes=READS_HIGH | {"lines.main.calibrations": plans})
    order = ["check", "span", "zero", "check"]
    early, span, zero, late = (calibrate(site, 20 + 40 * n, plan) for n, plan in enumerate(order))
    site.run(200)
    assert "span reads 838" in row(early)["reason"]
    assert (row(span)["gain"], row(span)["offset_ppm"]) == (pytest.approx(800 / 838, abs=2e-4), 0)
    assert row(zero)["gain"] == row(span)["gain"]
    assert row(zero)["offset_ppm"] == pytest.approx(-6 * 800 / 838, abs=0.1)
    assert (row(late)["outcome"], row(late)["gain"]) == ("passed", None)
    assert measured(site)[-1].calibration == row(zero)["id"]


DILUTER = {
    "devices.air": {"driver": "mks", "link": "/dev/ttyUSB5", "address": 1, "full_scale_l_min": 5},
    "devices.rich": {"driver": "mks", "link": "/dev/ttyUSB5", "address": 2, "full_scale_l_min": 0.2},
    "simulation.devices.air.calibration_error_percent": 0,
    "simulation.devices.rich.calibration_error_percent": 0,
    f"{CYLINDERS}.zero.controller": "air",
    f"{CYLINDERS}.zero.flow_l_min": 3,
    f"{CYLINDERS}.span.controller": "rich",
    f"{CYLINDERS}.span.certified": {"CO2_percent": 2, "CH4_ppm": 100},
    f"{PLAN}.span": [{"cylinder": "span", "diluent": "zero", "share_percent": it} for it in (1, 2, 4)],
    f"{PLAN}.longest_wait_s": 40,
}


def test_a_dilution_gives_several_points(bench):
    site = bench(changes=DILUTER)
    asked = calibrate(site)
    site.run(120)
    assert [it["reading_ppm"] for it in row(asked)["points"]] == pytest.approx([0, 200, 400, 800], abs=0.5)
    assert row(asked)["gain"] == pytest.approx(1, abs=3e-3)
    assert [it.setpoint for it in site.world.controllers.values()] == [0, 0]


def test_a_dilution_from_an_empty_cylinder_fails_by_its_flow(bench):
    site = bench(changes=DILUTER | {"simulation.cylinders.span.empty": True})
    asked = calibrate(site)
    site.run(120)
    assert "cylinder span gives 0% of the flow" in row(asked)["reason"]


def test_a_point_off_the_line_fails(bench):
    middle = {"valve": "gas.2", "certified": {"CO2_ppm": 300, "CH4_ppm": 1}}
    changes = {f"{CYLINDERS}.middle": middle, f"{PLAN}.span": ["middle", "span"]}
    site = bench(changes=changes | {"simulation.cylinders.middle.contents": {"CO2_ppm": 320}})
    asked = calibrate(site)
    site.run(90)
    assert "middle reads" in row(asked)["reason"]


@pytest.mark.parametrize("how", ["abort", "stop", "hang up"])
def test_no_ending_leaves_a_cylinder_open(bench, how):
    site = bench()
    asked = calibrate(site)
    before, after = looks(site, 32), looks(site, 32.5)
    if how == "abort":
        aborted = site.ask(32, "calibrate abort", user="other")
    elif how == "hang up":
        site.at(32, lambda: asked.task.cancel())
    site.run(32.01 if how == "stop" else 90)
    assert before == ["zero"]
    assert not open_cylinders(site)
    outcomes = {it["outcome"] for topic, it in site.messages if "/calibration/" in topic}
    assert outcomes == {"passed" if how == "hang up" else "aborted"}
    assert not alarms(site)
    if how == "abort":
        assert not after
        assert "ended by other" in aborted.answer["message"]
        assert asked.ended_s >= aborted.ended_s + 3  # the flush
        assert measured(site)[-1].qc == "good"


def test_it_can_be_aborted_while_it_waits_and_refuses_a_second(bench):
    site = bench()
    first, second = calibrate(site, 17), calibrate(site, 18, user="other")
    unknown = calibrate(site, 19, "zerospan")
    site.ask(20, "calibrate abort", plan="zero-span")
    site.run(60)
    assert (row(first)["outcome"], round(first.ended_s)) == ("aborted", 20)
    assert "busy with calibration zero-span, for tech" in str(second.error)
    assert "did you mean `zero-span`" in str(unknown.error)
    assert [it.qc for it in site.results()] == ["good"] * 4


def test_gas_by_hand_on_a_listening_line_flags_the_closures_that_it_touches(bench):
    gases = {"CO2_ppm": 900, "CH4_ppm": 3, "N2O_ppm": 0.5}
    changes = {
        "lines.main.cylinders.span.certified": gases,
        "lines.main.calibrations.span": {"span": "span", "noise": {"N2O_ppb": 5}},
        "lines.main.calibration_inlet.lag_s": 5,
        "lines.main.chambers": {name: {"lag_s": 10} for name in "123"},
        "lines.main.close_s": 100,
        "lines.main.recipe": None,
    }
    site = bench("picarro-sequencer", changes)
    asked = calibrate(site, 190, "span", on_prompt=technician(site))
    site.run(520)
    assert row(asked)["gain"] == pytest.approx(1, abs=1e-3)
    assert [Flag.CALIBRATION in it.flags for it in site.results()[:5]] == [False, True, True, False, False]


def test_a_lost_connection_ends_one_by_hand_and_pauses_the_line(bench):
    site = bench(changes=BY_HAND)
    asked = site.ask(20, "calibrate", plan="zero-span", on_prompt=technician(site))
    site.at(32, lambda: asked.task.cancel())
    history = site.ask(50, "calibrations")
    site.run(60)
    assert "cylinder zero may still be connected" in row(history)["reason"]
    assert Flag.PAUSED in site.results()[-1].flags


def test_an_unanswered_prompt_gives_the_line_back(bench):
    site = bench(changes=BY_HAND | {"lines.main.round_s": 600})
    asked = calibrate(site, on_prompt=lambda text: asyncio.Event().wait())
    site.run(1300)
    assert "nobody answered" in row(asked)["reason"]
    assert site.results()[-1].qc == "good"


def test_the_analyzers_own_constants_replace_the_softwares(bench):
    own = {"zero": "zero", "span": "span", "adjust": "analyzer", "window_s": 5}
    site = bench(changes=LICOR | READS_HIGH | {"lines.main.calibrations.own": own})
    software, adjusted, again = calibrate(site), calibrate(site, 80, "own"), calibrate(site, 200)
    refused = []
    site.at(190, lambda: refused.append(site.ask(191, "calibrations withdraw", id=row(adjusted)["id"])))
    site.run(260)
    assert row(software)["gain"] == pytest.approx(1 / 1.04, abs=1e-3)
    assert (row(adjusted)["gain"], row(adjusted)["offset_ppm"]) == (1, 0)
    assert row(adjusted)["found_gain"] == pytest.approx(1 / 1.04, abs=1e-3)
    assert row(adjusted)["constants_before"] == {"co2kzero": 1, "co2kspan": 1}
    assert row(adjusted)["constants_after"]["co2kspan"] == pytest.approx(1 / 1.04, abs=1e-3)
    assert row(again)["gain"] == pytest.approx(1, abs=1e-3)
    assert "changed the analyzer itself" in str(refused[0].error)


@pytest.mark.parametrize("how", ["empty", "stop"])
def test_the_analyzers_constants_are_put_back(bench, how):
    site = bench(changes=LICOR | READS_HIGH | {f"{PLAN}.adjust": "analyzer"})
    asked = calibrate(site)

    def strike():
        if not any("zero: adjusted" in it["message"] for it in asked.progress):
            site.at(site.loop.time() + 0.5, strike)
        elif how == "stop":
            site.stop.set()
        else:
            site.world.cylinders["span"].is_empty = True

    site.at(20, strike)
    site.run(200)
    assert any("zero: adjusted" in it["message"] for it in asked.progress)
    site.world.cylinders["span"].is_empty = False
    again, history = calibrate(site, 220), site.ask(215, "calibrations")
    site.run(340, from_s=210)
    assert row(history)["outcome"] == {"empty": "failed", "stop": "aborted"}[how]
    assert row(again)["constants_before"] == {"co2kzero": 1, "co2kspan": 1}


def test_a_calibration_ends_when_another_analyzer_answers(bench):
    site = bench(changes=LICOR)
    asked = calibrate(site)
    link = site.link("licor")
    site.at(100, lambda: site.tamper.update({link: lambda data: b""}))
    site.at(125, lambda: site.tamper.update({link: lambda data: data.replace(b"HGA-", b"HGB-")}))
    site.run(200)
    ids = [it.calibration for it in measured(site)]
    assert (row(asked)["id"] in ids, ids[-1]) == (True, None)
    assert row(asked)["serial_number"].startswith("HGA-")
    assert "analyzer replaced" in [it.action for it in site.daemon.context.recorder.entries]


def test_an_analyzer_replaced_while_the_daemon_was_down_gets_no_old_calibration(bench):
    site = bench(changes=LICOR)
    calibrate(site)
    assert measured(site.run(90))[-1].calibration
    site.tamper[site.link("licor")] = lambda data: data.replace(b"HGA-", b"HGB-")
    assert site.run(135, from_s=120).results()[-1].calibration is None


def test_history_shows_drift_and_a_withdrawal_brings_back_the_one_before(bench):
    changes = {"simulation.devices.picarro.drift_percent_day": 24, "lines.main.round_s": 1200}
    site = bench(changes=changes)
    first, second = calibrate(site, 100), calibrate(site, 3700)
    site.at(4300, lambda: site.ask(4301, "calibrations withdraw", id=row(second)["id"]))
    history = site.ask(4400, "calibrations")
    site.run(4900)
    assert row(second)["drift_percent"] == pytest.approx(1, abs=0.03)
    assert row(second)["drift_days"] == pytest.approx(1 / 24, abs=1e-3)
    assert [it.calibration for it in site.results()[-2:]] == [row(second)["id"], row(first)["id"]]
    assert (row(history)["withdrawn"], row(history)["in_force"]) == (True, False)


def test_a_new_certificate_counts_and_an_old_one_is_refused(bench):
    site = bench(changes={f"{CYLINDERS}.span.expires": "2025-07-14"})  # the day before the rehearsal
    expired = calibrate(site, 5)
    standing = site.ask(20, "status")
    fields = {"name": "span", "serial_number": "D1", "uncertainty": {"CO2_ppm": 1}}
    site.ask(21, "cylinder set", certified={"CO2_ppm": 816}, **fields)
    partial = calibrate(site, 22)
    site.ask(23, "cylinder set", certified={"CO2_ppm": 816, "CH4_ppb": 4000}, expires="2025-08-01", **fields)
    asked, listing = calibrate(site, 24), site.ask(25, "cylinder list")
    site.run(90)
    assert isinstance(expired.error, WorkFailed)
    assert "expired on 2025-07-14" in str(expired.error)
    assert "chamberctl cylinder set span" in standing.answer["alarms"][0]["message"]
    assert "no certified CH4" in str(partial.error)
    assert (row(asked)["gain"], row(asked, "CH4")["gain"]) == pytest.approx((1.02, 1), abs=1e-3)
    assert row(asked)["cylinders"]["span"]["serial_number"] == "D1"
    assert [it["days_left"] for it in listing.answer["cylinders"]] == [None, 17]
    assert list(alarms(site)) == ["cylinder-span"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"name": "spam"}, "did you mean `span`"),
        ({"certified": {"CO2": 400}}, "not like CO2_ppm"),
        ({"certified": {"C02_ppm": 400}}, "did you mean `CO2`"),
        ({"certified": {"CO2_percent": 400}}, "over 100 %"),
        ({"certified": {"CO2_ppm": -1}}, "greater than or equal to 0"),
        ({"expires": "1.6.2028"}, "is no date"),
        ({"expires": "2018-06-01"}, "is past"),
    ],
)
def test_a_faulty_certificate_is_refused(bench, fields, message):
    site = bench()
    asked = site.ask(1, "cylinder set", **{"name": "span", "certified": {"CO2_ppm": 400}} | fields)
    site.run(2)
    assert isinstance(asked.error, BadInput)
    assert message in str(asked.error)


def test_a_schedule_survives_restarts_and_waits_for_a_paused_or_busy_line(bench):
    site = bench(changes={f"{PLAN}.every_h": 0.1, "lines.main.round_s": 120})
    site.run(400, from_s=5).run(500, from_s=410)  # due at 360, and not again after the restart
    site.ask(1300, "pause")
    site.ask(1500, "resume")
    site.ask(1790, "hand valve", to="1", for_s=60, now=True)
    site.run(1900, from_s=1200)  # two were missed; then due at 1440 and 1800
    entries = site.daemon.context.recorder.entries
    started = [it.time - site.world.start for it in entries if it.action == "calibration started"]
    assert started == pytest.approx([365, 1205, 1505, 1855], abs=6)
    assert [it.action for it in entries].count("calibration passed") == 4


@pytest.mark.parametrize(
    ("example", "line", "valve", "certified"),
    [
        ("hyytiala", "floor", "relays.7", {"CO2_ppm": 900}),
        ("no-incubator", "lab", "relays.7", {"NO_ppb": 200}),
    ],
)
def test_lines_with_a_flow_of_air_are_calibrated_too(bench, example, line, valve, certified):
    [(key, value)] = certified.items()
    changes = {
        f"lines.{line}.cylinders.span": {"valve": valve, "certified": certified},
        f"lines.{line}.calibrations.span": {"span": "span"},
        "simulation.cylinders.span.contents": {key: 1.05 * value},
    }
    site = bench(example, changes)
    asked = calibrate(site, 100, "span")
    site.run(2400)
    gas = key.partition("_")[0]
    assert row(asked, gas)["gain"] == pytest.approx(1 / 1.05, abs=3e-3)
    assert [it for it in site.results(gas) if it.qc == "good"][-1].gain == row(asked, gas)["gain"]
