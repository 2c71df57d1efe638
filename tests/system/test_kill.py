"""Three `kill -9` at awkward moments. benchmarks/kill.py has fifty at random ones."""

import time

from tests.support.kills import kill_repeatedly
from tests.support.processes import wait_for


def just_as_a_lid_reopens(moves, is_up):
    wait_for(lambda: [move["lid"] for move in moves()] == ["shut", "open"], "a whole closure")


def test_a_kill_loses_no_finished_closure_and_few_samples(tmp_path):
    lives = [just_as_a_lid_reopens, lambda *_: time.sleep(0.5), lambda _, is_up: wait_for(is_up, "the start")]
    found = kill_repeatedly(tmp_path, lives)
    assert found.faults == []
    assert found.finished >= 1 and found.published >= 2 and found.lost_s
