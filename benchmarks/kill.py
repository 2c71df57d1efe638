"""`kill -9` at random moments, on `desk` with real processes: python -m benchmarks.kill [SEED]"""

import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tests.support.kills import kill_repeatedly
from tests.support.processes import wait_for

RIGS, KILLS_EACH = 5, 10
LONGEST_LIFE_S = 45.0  # well past a round
START_S, SHARE_WHILE_STARTING = 3.0, 0.1


def life(chance):
    is_early = chance.random() < SHARE_WHILE_STARTING
    seconds = chance.uniform(0, START_S if is_early else LONGEST_LIFE_S)

    def live(moves, is_up):
        wait_for(lambda: is_early or is_up(), "the daemon", timeout_s=120)
        time.sleep(seconds)

    return live


def rig(folder, seed):
    chance = random.Random(seed)
    return kill_repeatedly(folder, [life(chance) for _ in range(KILLS_EACH)])


def main(seed):
    with TemporaryDirectory() as scratch, ThreadPoolExecutor(RIGS) as pool:
        rigs = list(pool.map(lambda it: rig(Path(scratch) / str(it), f"{seed} {it}"), range(RIGS)))
    lost_s, shut_s, faults = (
        [each for it in rigs for each in getattr(it, name)] for name in ("lost_s", "lid_shut_s", "faults")
    )
    print(f"{RIGS * KILLS_EACH} kills with seed {seed}, {len(lost_s)} of them after the start was complete")
    print(f"{sum(it.finished for it in rigs)} closures finished, {sum(it.published for it in rigs)} on MQTT")
    print(f"samples lost: median {median(lost_s):.1f} s, worst {max(lost_s):.1f} s")
    print(f"{len(shut_s)} kills left a lid shut, for at most {max(shut_s, default=0):.1f} s")
    print(f"{len(faults)} faults", *faults, sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if sys.argv[1:] else "1"))
