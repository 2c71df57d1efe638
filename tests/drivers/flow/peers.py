"""A scripted Alicat, and what one litre a minute is in moles."""

from tests.drivers.peers import Wire, device

UMOL_S_AT_0_C = 44.615e3 / 60
UMOL_S_AT_20_C = 41.571e3 / 60
UMOL_S_AT_25_C = 40.874e3 / 60


async def latest(driver):
    (reading,) = await driver.read()
    return reading.values


def alicat_frame(setpoint="2.500", status="", address="A"):
    return f"{address} +14.50 +22.00 +2.600 +2.400 {setpoint} Air{status}\r".encode()


def alicat(answer, columns=b"?\r", loop=b"?\r", **keys):
    """`answer` gets every request but the two questions about its range."""

    def answer_all(request):
        return {b"??D*\r": columns, b"R122\r": loop}[request[1:]] if request[1] in b"?R" else answer(request)

    wire = Wire(answer_all)
    return device("alicat", wire.open, **{"full_scale_l_min": 5} | keys), wire
