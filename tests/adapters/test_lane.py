import threading
from contextlib import closing
from pathlib import Path

from adapters.clock import Clock
from adapters.field.lane import Lane
from adapters.field.modbus.link import Connection
from config.modbus import Link


def test_a_write_that_was_left_behind_does_not_report_into_a_later_poll():
    link, released = Link(name="slow", host="127.0.0.1", port=0, timeout_seconds=0.01), threading.Event()
    with closing(Lane(link, Connection(link, Path()), [], Clock())) as lane:
        lane.start_writes({"gas": lambda: released.wait(10) and "no_answer"})
        assert lane.finish_writes() == {}
        lane.start_writes({})
        released.set()
        lane.wait_until_idle()
        assert lane.finish_writes() == {}
