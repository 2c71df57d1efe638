import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import Garbled, Refused
from tests.drivers.flow.peers import UMOL_S_AT_25_C, alicat, alicat_frame, latest
from tests.drivers.peers import cuts, split, virtual_time

MANUALS = b"A +13.60 +24.38 +16.67 +15.44 +15.44 Air\r"
COLUMNS = b"A D04 004 Volu Flow s decimal 7/2 012 02 CCM\rA D05 005 Mass Flow s decimal 7/2 012 02 %s\r"


def litres(values):
    return tuple(round(values[name] / UMOL_S_AT_25_C, 3) for name in ("flow", "setpoint"))


@given(cuts, st.sampled_from([b"", b"\0", b"A\r", b"2.5\r", alicat_frame(address="B")]))
@virtual_time
async def test_the_manuals_frame_among_padding_echoes_and_other_units(places, ahead):
    unit, wire = alicat(lambda _: split(ahead + MANUALS + b"\0", places), full_scale_l_min=20)
    assert litres(await latest(unit)) == litres(await latest(unit)) == (15.44, 15.44)
    assert wire.sent[-2:] == [b"A\r", b"A\r"]


@virtual_time
async def test_locked_keys_add_a_word_that_is_no_gas():
    unit, _ = alicat(lambda _: b"A +14.5 +22.0 +2.5 +2.5 2.5 Air LCK\r")
    values = await latest(unit)
    assert (litres(values), values["ready"]) == ((2.5, 2.5), 1)
    assert await unit.identify() == "Alicat unit A, set to Air"


@pytest.mark.parametrize(("status", "ready"), [("OVR TMF", 1), ("HLD", 0), ("MOV VOV LCK", 0), ("ADC", 0)])
@pytest.mark.parametrize("address", "ADV")
@virtual_time
async def test_status_words_even_those_that_end_in_the_units_id(address, status, ready):
    unit, _ = alicat(lambda _: alicat_frame(status=f" {status}", address=address), address=address.lower())
    assert (await latest(unit))["ready"] == ready


@virtual_time
async def test_a_totalizer_and_millilitres():
    frame = b"A +14.50 +22.00 +2600.0 +2400.0 2500.0 +000123.4 N2 OVR\r"
    assert litres(await latest(alicat(lambda _: frame, totalizer=True, unit="ml/min")[0])) == (2.4, 2.5)
    with pytest.raises(Garbled, match="`totalizer`"):
        await alicat(lambda _: frame)[0].read()


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        *(
            (b"+2.400", bad)
            for bad in (b"+2.4\x0000", b"+2400", b"+2. 400", b"", b"nan", b"+2.4\xb000", b"+2.4\r00")
        ),
        *((b"Air", bad) for bad in (b"", b"Air HLE", b"A\0ir")),
        (b"\r", b""),
    ],
)
@virtual_time
async def test_damage_inside_a_frame_is_a_failed_read(good, bad):
    with pytest.raises(Garbled):
        await alicat(lambda _: alicat_frame().replace(good, bad))[0].read()


@pytest.mark.parametrize("pause_s", [0, 0.05, 0.5])
@virtual_time
async def test_two_sets_in_a_row_on_a_unit_that_answers_with_two_lines(pause_s):
    held = ["0.000"]

    def answer(request):
        if not request.startswith(b"AS"):
            return alicat_frame(held[-1])
        held.append(f"{float(request[2:]):.3f}")
        return [(0.01, held[-1].encode() + b"\r"), (0.011 + pause_s, alicat_frame(held[-1]))]

    unit, _ = alicat(answer)
    for flow in (2.5 * UMOL_S_AT_25_C, 1.0 * UMOL_S_AT_25_C):
        assert await unit.set_value("setpoint", flow) == pytest.approx(flow, rel=1e-4)
    assert (held, unit.garbled) == (["0.000", "2.500", "1.000"], 0)


@virtual_time
async def test_a_held_valve_is_released_first():
    unit, wire = alicat(lambda _: alicat_frame(status="" if b"AC\r" in wire.sent else " HLD"))
    await unit.set_value("setpoint", 2.5 * UMOL_S_AT_25_C)
    assert [request[:5] for request in wire.sent[-3:]] == [b"AC\r", b"AS2.5", b"A\r"]


@virtual_time
async def test_a_question_mark_is_a_refusal():
    unit, _ = alicat(lambda request: b"?\r" if b"S" in request else alicat_frame())
    with pytest.raises(Refused, match="`full_scale_l_min`"):
        await unit.set_value("setpoint", 100)


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ({"columns": COLUMNS % b"SCCM"}, 'write unit = "ml/min"'),
        ({"columns": COLUMNS % b"SCFH"}, "set it to SLPM"),
        ({"loop": b"A   122 = 36\r"}, "other than mass flow"),
    ],
)
@virtual_time
async def test_another_unit_or_control_loop_is_refused(answers, words):
    with pytest.raises(Refused, match=words):
        await alicat(lambda _: alicat_frame(), **answers)[0].read()


@pytest.mark.parametrize(("columns", "loop"), [(COLUMNS % b"SLPM", b"A   122 = 37\r"), (None, None)])
@virtual_time
async def test_a_unit_that_agrees_or_does_not_say_is_read(columns, loop):
    assert litres(await latest(alicat(lambda _: alicat_frame(), columns, loop)[0])) == (2.4, 2.5)
