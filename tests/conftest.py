import gc
import os
import shutil
import sys
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from adapters.files.site_file import read_site
from config.site.scenario import Fault
from daemon.drills.rig import rig
from tests.sites import CASES, edit, planner, with_base_steps, write_exact_example

gc.set_threshold(20_000)  # the default spends a twentieth of the time looking for cycles
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def example(tmp_path, request):
    """The site file of a fresh copy of an example, whose plant starts at rest and follows its forecast exactly."""
    return write_exact_example(tmp_path / "site", getattr(request, "param", "nine-bus"))


@pytest.fixture
def nine_bus(tmp_path):
    """The folder of a fresh copy of the nine-bus planning case."""
    return shutil.copytree(CASES / "nine-bus", tmp_path / "case")


@pytest.fixture
def start_rig(example):
    """Starts the example's simulator and controller at a local time of a summer's day."""
    with ExitStack() as stack:

        def start(hour, minute=0, sun=None, solver=None, faults=()):
            files = read_site(example)
            moment = datetime(2026, 6, 17, hour, minute, tzinfo=files.site.zone).astimezone(UTC)
            return stack.enter_context(
                rig(files, moment, solver or planner(), sun, [Fault(**fault) for fault in faults])
            )

        yield start


@pytest.fixture(scope="session")
def program():
    def find(name):
        if path := shutil.which(
            name,
            path=os.pathsep.join([f"{sys.prefix}/bin", f"{sys.prefix}/node/node_modules/.bin", os.environ["PATH"]]),
        ):
            return path
        if os.environ.get("CI"):
            pytest.fail(f"{name} is not installed")
        pytest.skip(f"install {name} to run this test; .ci/run shows how")

    return find


@pytest.fixture
def short_campus(example):
    with_base_steps(example, 2)
    edit(example, "[ready_to_island]", "")
    edit(example, "\nhours = 2", "\n")
    edit(example, "balancing = true", "")
    return example
