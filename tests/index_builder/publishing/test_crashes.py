"""SIGKILL at random moments during writes, builds, compactions and rollbacks."""

import random
import subprocess
import sys
import time

import crash_victim
from helpers import eventually, everything, generation

from offerset import Recommender


def after(prices, number):
    kind, ids = crash_victim.step(number)
    if kind == "delete":
        return {id_: price for id_, price in prices.items() if id_ not in ids}
    return prices | {id_: number for id_ in ids if kind == "put" or id_ in prices}


def start(role, index, first):
    command = [sys.executable, crash_victim.__file__, role, index, str(first)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_a_kill_loses_no_acknowledged_change(tmp_path, pytestconfig):
    index, rng, number = tmp_path / "index", random.Random(0), 1
    crash_victim.build(index)
    prices = dict.fromkeys(map(str, range(crash_victim.ITEMS)), 0)
    for turn in range(pytestconfig.getoption("kills")):
        victims, before = [], generation(index)
        for role in [["write"], ["compact", "write"], ["build", "write"]][turn % 3]:
            victims.append(start(role, index, number))
            assert victims[-1].stdout.readline() == "ready\n"
        # However slow the machine, every round makes progress before the kills.
        early = "".join(victims[-1].stdout.readline() for _ in range(4))
        if turn % 3 == 2:
            eventually(lambda before=before: generation(index) != before)
        for victim in rng.sample(victims, len(victims)):
            time.sleep(rng.uniform(0.01, 0.5))
            victim.kill()
        outputs = [victim.communicate()[0] for victim in victims]
        assert [victim.returncode for victim in victims] == [-9] * len(victims)
        for acknowledged in (early + outputs[-1]).split():
            assert int(acknowledged) == number
            prices, number = after(prices, number), number + 1
        found = {id_: item["price"] for id_, item in everything(Recommender.open(index)).items()}
        assert found in (prices, after(prices, number))  # the one under way is whole or absent
        prices, number = found, number + 1
    assert number > 3 * turn
    assert Recommender.open(index).describe()["version"] > "000002"
