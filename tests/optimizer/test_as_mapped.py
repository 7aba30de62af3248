"""`plan` commands a device only as its map allows."""

import pytest

from tests.sites import edit, read_case, verified

LINK = '\n[[link]]\nname = "lan"\nhost = "127.0.0.1"\nport = 5020\n'


def mapped(folder, address, points):
    """The nine-bus case, whose first inverter can give 100 kvar and has this address."""
    registers = (
        f'{name} = {{ table = "holding", address = {2 * i}, type = "float32" }}' for i, name in enumerate(points)
    )
    (folder / "pv.toml").write_text("[points]\n" + "\n".join(registers))
    modbus = f'modbus = {{ link = "lan", unit = 1, {address} }}' if address else ""
    edit(folder / "site.toml", "\nmax_kvar = 0", f"\nmax_kvar = 100\n{modbus}")
    edit(folder / "site.toml", "[grid]", f"{LINK}\n[grid]")
    return read_case(folder)


@pytest.mark.parametrize(
    ("address", "points", "held", "max_kvar"),
    [
        ("", [], set(), 100),
        ("sunspec = true", [], set(), 100),
        ('map = "pv.toml"', ["kw", "limit_kw", "ref_kvar"], set(), 100),
        ('map = "pv.toml"', ["kw", "limit_kw"], set(), 0),
        ('map = "pv.toml"', ["kw"], {"solar-4"}, 0),
    ],
)
def test_an_inverter_is_planned_as_it_can_be_told(nine_bus, address, points, held, max_kvar):
    problem = mapped(nine_bus, address, points)
    assert (problem.state.held, problem.site.pvs[0].max_kvar) == (held, max_kvar)


def test_one_that_is_only_measured_gives_all_that_it_has(nine_bus):
    problem = mapped(nine_bus, 'map = "pv.toml"', ["kw"])
    for t, step in enumerate(verified(problem).steps):
        for outcome in step.outcomes:
            available_kw = problem.available_kw(problem.site.pvs[0], t, outcome.pv_state)
            assert outcome.devices["solar-4"]["kw"] == pytest.approx(available_kw)
