"""Faults, and polls on a command that stands still."""


def wrong(kind, size_pct, after_minutes=0):
    return {"kind": kind, "size_pct": size_pct, "after_minutes": after_minutes, "minutes": 60}


def outage(after_minutes=0):
    return {"kind": "outage", "after_minutes": after_minutes, "minutes": 60}


def poll(bench, polls, seconds=2, watch=lambda: None, **setpoints):
    """With the command changed, and no new plan."""
    supervisor, seen = bench.daemon.supervisor, []
    supervisor.follow(supervisor.command.changed(setpoints))
    for _ in range(polls):
        supervisor.supervise()
        bench.daemon.devices.wait_until_idle()
        bench.wait(seconds)
        seen.append(watch())
    return seen


def override(bench, request):
    bench.daemon.records.overrides.add(bench.daemon.files, request, "test")
