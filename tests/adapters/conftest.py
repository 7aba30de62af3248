from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from adapters.clock import SteppedClock
from adapters.field.devices import Devices
from tests.adapters.mocks import Trail, gateway, small_site
from tests.sites import NOON


@pytest.fixture
def field(tmp_path):
    """Connects the controller's side of a small site to mock units. `it` is the device of that name."""
    with ExitStack() as stack:

        def connect(units, devices="", **options):
            server = stack.enter_context(gateway(units if isinstance(units, dict) else {1: units}))
            clock, trail = SteppedClock(NOON), Trail()
            files = small_site(tmp_path, devices, server.port, **options)
            remotes = stack.enter_context(closing(Devices(files, clock)))
            it = remotes.by_name.get("it")

            def tell(**setpoints):
                assert (reading := it.read()).values, reading.problem
                return it.ensure(setpoints, trail)

            return SimpleNamespace(
                it=it, tell=tell, devices=remotes, clock=clock, trail=trail, server=server, files=files
            )

        yield connect
