import re

import pytest

from hw_sim.instruments.licor import Licor
from tests.hw_sim.bench import hookup, host_of

NUMBER = rb"-?\d\.\d+(e-?[1-9])?"


def host(model="li840"):
    wired = hookup({"model": model})
    made = host_of(wired, Licor(wired))
    made.ask(f"<{model}><rs232><echo>false</echo></rs232></{model}>\n".upper().encode())
    return made


@pytest.mark.parametrize(
    ("model", "form"),
    [
        ("li820", b"<co2>#</co2><co2abs>#</co2abs><ivolt>#</ivolt><raw>0,0</raw>"),
        (
            "li840",
            b"<co2>#</co2><co2abs>#</co2abs><h2o>#</h2o><h2oabs>#</h2oabs><h2odewpoint>#</h2odewpoint>"
            b"<ivolt>#</ivolt><raw><co2>0</co2><co2ref>0</co2ref><h2o>0</h2o><h2oref>0</h2oref></raw>",
        ),
    ],
)
def test_a_line_has_the_form_of_a_real_one(model, form):
    root = model.encode()
    line = host(model).ask(b"<%s><data>?</data></%s>\r\n" % (root, root))
    shape = re.sub(rb"\d{7}", b"0", re.sub(NUMBER, b"#", line))
    assert shape == b"<%s><data><celltemp>#</celltemp><cellpres>#</cellpres>%s</data></%s>\r\n" % (
        root,
        form,
        root,
    )


@pytest.mark.parametrize(
    "command",
    [b"<cfg><outrate>0.3</outrate></cfg>", b"<cfg><outrate>1</cfg>", b"<cal><co2zero>true</co2zero></cal>"],
)
def test_a_bad_command_is_not_acknowledged(command):
    assert host().ask(b"<li840>%s</li840>\n" % command) == b"<li840><ack>false</ack></li840>\r\n"


def test_a_zero_is_acknowledged_at_once_and_done_seconds_later():
    asking = host()
    asking.ask(b"<li840><cfg><outrate>0</outrate></cfg></li840>\n")
    ack = asking.ask(b"<li840><cal><date>2024-07-01</date><co2zero>true</co2zero></cal></li840>\n")
    asking.wait(4)
    assert asking.heard() == ack == b"<li840><ack>true</ack></li840>\r\n"
    asking.wait(2)
    assert asking.heard().startswith(ack + b"<li840><cal><co2lastzero>2024-07-01</co2lastzero>")
