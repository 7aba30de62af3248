"""Networks in each format, against pandapower or against values worked out by hand."""

import json

import numpy as np
import pandapower
import pytest

from adapters.files.document import Document
from adapters.files.matpower import read_matpower
from adapters.files.pandapower_json import read_pandapower
from adapters.physics import FlowCase, Physics
from config.errors import InputError
from config.site.nameplates import Nameplates
from tests.oracle import voltages
from tests.sites import edit, read_case, solve, with_steps

IN_OHMS = """function mpc = feeder
mpc.baseMVA = 10;
mpc.bus = [ % kVA, not MW
    1 3 0   0 0 0 1 1 0 20 1 1.1 0.9
    7 1 500 0 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.branch = [1, 7, 4, 8/2, 0, 0, 0, 0, 0, 0, 1];
mpc.bus_name = {'100% ]odd;'; 'b'};
%{
mpc.baseMVA = 1;
%}
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
define_constants;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
"""
NAMEPLATES = """
bus = [{ number = 0, kv = 20 }, { number = 1, kv = 0.4 }, { number = 2, kv = 0.4, load_kw = 90, load_kvar = 30 }]
[[transformer]]
from_bus = 0
to_bus = 1
rated_kva = 250
from_kv = 20
to_kv = 0.41
vk_pct = 6
vkr_pct = 1.44
iron_loss_kw = 0.8
no_load_current_pct = 0.5
vector_group = "Dyn5"
[[line]]
from_bus = 1
to_bus = 2
length_km = 0.2
r_ohm_per_km = 0.208
x_ohm_per_km = 0.08
c_nf_per_km = 261
max_amps = 270
"""


def test_unit_conversions_after_the_matrices(tmp_path):
    (path := tmp_path / "feeder.m").write_text(IN_OHMS)
    network = read_matpower(path)
    assert network.base_kva == 10_000
    assert (network.buses[1].load_kw, network.buses[1].load_kvar) == pytest.approx((400, 300))
    assert (network.branches[0].r_pu, network.branches[0].x_pu) == pytest.approx((0.1, 0.1))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "for i = 1:2",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD);",
        "mpc.bus(3, PD) = 1;",
        "mpc.bus(2, :) = [];",
        "x = " + "(" * 500 + "1" + ")" * 500 + ";",
    ],
)
def test_a_statement_that_is_not_understood_is_refused(tmp_path, statement):
    (path := tmp_path / "feeder.m").write_text(IN_OHMS + statement)
    with pytest.raises(InputError, match="line 21: cannot follow"):
        read_matpower(path)


def low_voltage_net():
    net = pandapower.create_empty_network(f_hz=50)
    for kv in (20, 0.4, 0.4):
        pandapower.create_bus(net, kv)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer_from_parameters(net, 0, 1, 0.25, 20, 0.41, 1.44, 6, 0.8, 0.5, shift_degree=150)
    pandapower.create_line_from_parameters(net, 1, 2, 0.2, 0.208, 0.08, 261, 0.27)
    pandapower.create_load(net, 2, p_mw=0.09, q_mvar=0.03)
    return net


def our_voltages(network):
    loads = tuple(-complex(bus.load_kw, bus.load_kvar) for bus in network.buses)
    return Physics(network, 0, 50).solve(FlowCase(loads, tuple(b.ratio for b in network.branches), (), 1.0)).voltages_pu


def test_nameplates_give_pandapowers_voltages(tmp_path):
    (path := tmp_path / "network.toml").write_text(NAMEPLATES)
    network = Document.from_toml(path).parse(Nameplates).network(50)
    assert our_voltages(network) == pytest.approx(voltages(low_voltage_net()), abs=1e-8)
    assert network.branches[0].rating_kva == pytest.approx(np.sqrt(3) * 0.4 * 270)


@pytest.mark.parametrize("tap_side", ["hv", "lv"])
def test_pandapower_json_gives_pandapowers_voltages(tmp_path, tap_side):
    net = low_voltage_net()
    net.trafo[["tap_side", "tap_pos", "tap_neutral", "tap_step_percent", "tap_changer_type"]] = (
        tap_side,
        2,
        0,
        2.5,
        "Ratio",
    )
    coupled = pandapower.create_bus(net, 0.4, index=9)
    pandapower.create_switch(net, 2, coupled, "b")
    pandapower.create_load(net, coupled, p_mw=0.02, scaling=0.5)
    pandapower.create_load(net, coupled, p_mw=5, in_service=False)
    pandapower.create_shunt(net, coupled, q_mvar=-0.01, vn_kv=0.42)
    pandapower.create_switch(
        net, 1, pandapower.create_line_from_parameters(net, 1, 2, 1, 1, 1, 0, 1), "l", closed=False
    )
    pandapower.to_json(net, str(tmp_path / "net.json"))
    assert our_voltages(read_pandapower(tmp_path / "net.json")) == pytest.approx(voltages(net), abs=1e-6)


def test_a_pandapower_element_that_is_not_modelled_is_refused(tmp_path):
    net = low_voltage_net()
    pandapower.create_ward(net, 2, 1, 1, 1, 1)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(InputError, match="ward 0: this kind of element is not supported"):
        read_pandapower(tmp_path / "net.json")


@pytest.mark.parametrize("hz", [float("nan"), float("inf"), None, "50", 0])
def test_a_pandapower_network_without_a_frequency_is_refused(tmp_path, hz):
    saved = json.loads(pandapower.to_json(low_voltage_net()))
    saved["_object"]["f_hz"] = hz
    (tmp_path / "net.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match="f_hz: should be a frequency"):
        read_pandapower(tmp_path / "net.json")


def test_a_site_behind_a_dyn5_transformer_is_planned(nine_bus):
    (nine_bus / "network.toml").write_text(NAMEPLATES)
    site = (nine_bus / "site.toml").read_text().split("[[generator]]")[0]
    (nine_bus / "site.toml").write_text(site.replace("network.m", "network.toml").replace("bus = 1", "bus = 0"))
    (nine_bus / "state.json").write_text('{"pv_state": 0}')
    plan = solve(with_steps(read_case(nine_bus), load_kw=50, islanded=False))
    assert plan.status == "feasible"
    assert plan.steps[0].outcomes[0].va_deg[1] == pytest.approx(-150, abs=1)
    edit(nine_bus / "network.toml", "to_kv = 0.41", "to_kv = 410")
    with pytest.raises(InputError, match=r"line 8, transformer entry 1\.to_kv: a 410 kV winding is on a 0\.4 kV bus"):
        read_case(nine_bus)
