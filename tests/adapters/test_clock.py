import time
from datetime import timedelta

from adapters.clock import FastClock
from tests.sites import NOON


def test_a_fast_clock_waits_for_polls_and_cycles():
    clock = FastClock(NOON, 1e6, timedelta(minutes=1))

    def seconds_after_a_poll():
        with clock.polling():
            time.sleep(0.001)
        time.sleep(0.001)
        return (clock.now() - NOON).total_seconds()

    assert seconds_after_a_poll() < 5
    with clock.at_real_speed():
        assert seconds_after_a_poll() < 5
    time.sleep(0.001)
    times = [seconds_after_a_poll() for _ in range(8)]
    # Each poll lets 10 s pass, until the next step's cycle is owed. A busy machine may add a little.
    assert [seconds // 10 for seconds in times] == [2, 3, 4, 5, 6, 6, 6, 6]
