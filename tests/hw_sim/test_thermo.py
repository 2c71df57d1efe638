from itertools import groupby

import pytest

from hw_sim.instruments.thermo import Thermo42i
from tests.hw_sim.bench import hookup, host_of


def host(no_ppb, averaging_s=10):
    wired = hookup(
        {"address": 42, "update_period_s": 10, "averaging_s": averaging_s}, noise={"NO": 0, "NOx": 0}
    )
    wired.weather.gases = ("H2O", "NO")
    wired.cell = lambda: [0.0, no_ppb(wired.age_s()) / 1000]
    return host_of(wired, Thermo42i(wired))


def test_replies_have_the_published_form():
    asking = host(lambda _: 123.4)
    assert asking.ask(b"\xaano\r") == b"no 1234E-1 ppb\r"
    assert asking.ask(b"\xabno\r") == asking.ask(b"no\r") == b""
    assert b" ok" not in asking.ask(b"\xaaset format 01\r")
    assert asking.ask(b"\xaaset mode remote\r") == b"set mode remote ok\r"
    asking.ask(b"\xaaset format 01\r")
    assert asking.ask(b"\xaano\r") == b"no 1234E-1 ppb*\nsum 03f6\r"
    assert asking.ask(b"\xaalr\r") == b"lr bad cmd*\nsum 03a3\r"
    assert asking.ask(b"\xaaset gas unit ppb\r") == b"set gas unit ppb ok*\nsum 070d\r"


def each_second(asking, query, seconds):
    for _ in range(seconds):
        asking.wait(1)
        yield float(asking.ask(b"\xaa%s\r" % query).split()[1])


def test_a_step_comes_through_as_a_running_mean_held_for_ten_seconds():
    series = each_second(host(lambda age_s: 90.0 * (age_s > 0), averaging_s=30), b"no", 60)
    runs = [(value, len(list(run))) for value, run in groupby(series)]
    assert [value for value, _ in runs] == [0, 30, 60, 90]
    assert [seconds for _, seconds in runs[1:3]] == [10, 10]


def test_rising_no_shows_as_no2_since_the_two_are_counted_in_turn():
    *_, no2 = each_second(host(lambda age_s: 2 * age_s), b"no2", 40)
    assert no2 == pytest.approx(10)
