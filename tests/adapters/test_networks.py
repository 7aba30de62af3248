"""Networks in each format, against pandapower or against values worked out by hand."""

import json
import re
from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks
import pytest

from adapters.files.document import Document
from adapters.files.matpower import read_matpower
from adapters.files.pandapower_json import read_pandapower
from adapters.files.plan_json import plan_to_json
from adapters.physics import FlowCase, Physics
from config.errors import InputError
from config.site.nameplates import Nameplates
from tests.oracle import voltages
from tests.sites import edit, read_case, solve, verified, with_steps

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
    return (
        Physics(network, 0, 50)
        .solve(FlowCase(loads, tuple(b.ratio for b in network.branches), (), {0: 1.0}))
        .voltages_pu
    )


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


def saved(net, folder):
    pandapower.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def test_all_that_is_unsupported_or_ignored_is_named_at_once(tmp_path):
    net = low_voltage_net()
    pandapower.create_ward(net, 2, 1, 1, 1, 1)
    pandapower.create_ward(net, 2, 1, 1, 1, 1, in_service=False)
    pandapower.create_impedance(net, 1, 2, 0.1, 0.1, 1)
    pandapower.create_load(net, 2, 0.01, const_z_p_percent=50)
    pandapower.create_sgens(net, [2] * 7, 0.01)
    pandapower.create_storage(net, 2, 0.01, 0.1)
    net.trafo[["tap_side", "tap_pos", "tap_neutral", "tap_step_degree", "tap_changer_type"]] = "hv", 1, 0, 2, "Ideal"
    with pytest.raises(InputError) as refusal:
        read_pandapower(saved(net, tmp_path))
    refused, ignored = str(refusal.value).split("Ignored")
    assert all(part in refused for part in ("ward 0;", "impedance 0", "voltage of load 1", "tap of trafo 0"))
    assert all(part in ignored for part in ("sgen 0, 1, 2, 3, 4 and 2 more", "storage 0"))


def three_winding_net(seed):
    """The star's shares of the impedance are positive, negative and nothing, and the tap is in each of its places."""
    random = np.random.default_rng(seed)
    net = pandapower.create_empty_network(f_hz=50)
    for kv in (110, 20, 10):
        pandapower.create_bus(net, kv)
    pandapower.create_ext_grid(net, 0)
    vk = [(10.1, 10.1, 10.1), (11, 6, 19), (12, 7, 4)][seed % 3]
    pandapower.create_transformer3w_from_parameters(
        *(net, 0, 1, 2, 115, 21, 10.2, 40, *random.choice([15, 25, 40], 2), *vk, *random.uniform(0.1, 0.4, 3), 30, 0.3),
        shift_mv_degree=30 * (seed % 2),
        shift_lv_degree=150,
        tap_side=["hv", "mv", "lv"][seed // 2 % 3],
        tap_at_star_point=seed >= 6,
        tap_pos=int(random.choice([-3, 2])),
        tap_neutral=0,
        tap_step_percent=1.25,
        tap_step_degree=0,
        tap_changer_type="Ratio",
    )
    pandapower.create_loads(net, [1, 2], random.uniform(2, 9, 2), random.uniform(0, 3, 2))
    return net


@pytest.mark.parametrize("seed", range(12))
def test_three_windings_give_pandapowers_voltages(tmp_path, seed):
    net = three_winding_net(seed)
    assert our_voltages(read_pandapower(saved(net, tmp_path)))[:3] == pytest.approx(voltages(net), abs=1e-7)


def test_a_winding_with_no_share_of_the_impedance_and_one_that_is_switched_off(tmp_path):
    net = three_winding_net(0)
    net.trafo3w[["sn_mv_mva", "sn_lv_mva", "vk_hv_percent", "vk_mv_percent", "vk_lv_percent"]] = 40, 40, 10, 10, 20
    net.trafo3w[["vkr_hv_percent", "vkr_mv_percent", "vkr_lv_percent"]] = 0
    ours = our_voltages(read_pandapower(saved(net, tmp_path)))[:3]
    planned_pu = verified(site_on(net, tmp_path, "min_pu = 0.9\nmax_pu = 1.1")).steps[0].outcomes[0].vm_pu[:3]
    # pandapower cannot solve this case, so its answer is extrapolated from two that it can.
    nearby = []
    for vk_pct in (18.0, 19.0):
        net.trafo3w["vk_lv_percent"] = vk_pct
        nearby.append(voltages(net))
    assert ours == pytest.approx(2 * nearby[1] - nearby[0], abs=5e-5)
    assert planned_pu == pytest.approx(abs(2 * nearby[1] - nearby[0]), abs=5e-5)
    net.bus.loc[2, "in_service"] = False
    assert our_voltages(read_pandapower(saved(net, tmp_path)))[:2] == pytest.approx(voltages(net)[:2], abs=5e-5)


def test_a_cable_that_is_open_at_one_end_still_raises_the_voltage(tmp_path):
    net = three_winding_net(0)
    far = pandapower.create_bus(net, 20)
    pandapower.create_line_from_parameters(net, 1, far, 2, 0.16, 0.12, 270, 0.36, g_us_per_km=40)
    spare = pandapower.create_line_from_parameters(net, 1, far, 8, 0.16, 0.12, 270, 0.36, parallel=2)
    pandapower.create_switch(net, far, spare, "l", closed=False)
    assert our_voltages(read_pandapower(saved(net, tmp_path)))[:4] == pytest.approx(voltages(net), abs=1e-5)


def site_on(net, folder, band="", max_import_kw=100_000):
    """A problem of one step at the network's own load, with a connection for each of its external grids."""
    network = read_pandapower(saved(net, folder))
    grids = [
        f'name = "grid {bus}"\nbus = {bus}\nvoltage_pu = {vm_pu}\n'
        f"max_import_kw = {max_import_kw}\nmax_export_kw = 0\nmax_kvar = 100000\n"
        for bus, vm_pu in zip(net.ext_grid.bus, net.ext_grid.vm_pu, strict=True)
    ]
    (folder / "site.toml").write_text(
        f'name = "net"\ntimezone = "UTC"\n[network]\nfile = "net.json"\n{band}\n'
        "[horizon]\nstep_minutes = 60\nsteps = 1\nfirm_steps = 1\n"
        "[frequency]\nnominal_hz = 50\nmin_hz = 49\nmax_hz = 51\n"
        "[weather]\nlevels = [1.0]\ntransitions = [[1.0]]\n"
        + "".join(f"{'[grid]' if len(grids) == 1 else '[[grid]]'}\n{grid}" for grid in grids)
    )
    rows = f"time,load_kw,import_price,export_price\n2026-06-17T18:00Z,{network.nominal_load_kw},0.2,0\n"
    (folder / "forecast.csv").write_text(rows)
    (folder / "state.json").write_text('{"pv_state": 0}')
    return read_case(folder)


def assert_planned_as_pandapower_has_it(net, problem):
    planned_pu = verified(problem).steps[0].outcomes[0].vm_pu[: len(net.bus)]
    pandapower.runpp(net, numba=False)
    assert planned_pu == pytest.approx(net.res_bus.vm_pu[net.bus.index].to_numpy(), abs=1e-5)


def test_the_site_file_sets_the_band_but_not_at_a_star_point(tmp_path):
    net = three_winding_net(1)
    problem = site_on(net, tmp_path, "min_pu = 0.9\nmax_pu = 1.1")
    assert [(bus.min_pu, bus.max_pu) for bus in problem.network.buses] == [(0.9, 1.1)] * 3 + [(0, 2)]
    assert_planned_as_pandapower_has_it(net, problem)
    with pytest.raises(InputError, match=r"network\.min_pu: leaves bus 0 a band from 1\.06 down to 1\.05"):
        site_on(net, tmp_path, "min_pu = 1.06")


@pytest.fixture(scope="module")
def european_feeder(tmp_path_factory):
    net = pandapower.networks.ieee_european_lv_asymmetric()
    return net, site_on(net, tmp_path_factory.mktemp("feeder"), max_import_kw=2000)


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_the_european_feeder_is_planned(european_feeder):
    assert_planned_as_pandapower_has_it(*european_feeder)


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("meshed", [False, True])
def test_oberrhein_is_planned_from_its_two_infeeds(tmp_path, meshed):
    net = pandapower.networks.mv_oberrhein()
    net.switch["closed"] |= meshed
    assert_planned_as_pandapower_has_it(net, site_on(net, tmp_path))


def test_a_substations_switches_drop_nothing_and_its_spare_busbar_is_left_out(tmp_path, caplog):
    net = pandapower.create_empty_network(f_hz=50)
    buses = pandapower.create_buses(net, 8, 110)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_switches(net, buses[:-1], buses[1:], "b", closed=[True] * 6 + [False])
    pandapower.create_load(net, 6, 90, 20)
    assert verified(site_on(net, tmp_path)).steps[0].outcomes[0].vm_pu == pytest.approx([1] * 7, abs=1e-5)
    assert "with no branch to any load or external grid: bus 7" in caplog.text
    pandapower.create_load(net, 7, 1)
    with pytest.raises(InputError, match="bus 7: the network is disconnected"):
        site_on(net, tmp_path)


def test_an_external_grid_with_no_connection_is_named(tmp_path, caplog):
    net = low_voltage_net()
    site_on(net, tmp_path)
    assert not caplog.text
    pandapower.create_ext_grid(net, 2)
    saved(net, tmp_path)
    read_case(tmp_path)
    assert "Ignored: the ext_grid at bus 2, where the site file has no [[grid]]" in caplog.text


def test_asymmetric_loads_are_summed_with_a_warning(tmp_path, caplog):
    net = low_voltage_net()
    pandapower.create_asymmetric_load(net, 2, 0.001, 0.002, 0.004, 0, 0.003, 0, scaling=2)
    bus = read_pandapower(saved(net, tmp_path)).buses[2]
    assert (bus.load_kw, bus.load_kvar) == pytest.approx((104, 36))
    assert "shows no unbalance: asymmetric_load 0" in caplog.text


def test_one_cause_is_named_once_however_many_buses_it_touches(european_feeder):
    _, problem = european_feeder

    def answer(asked):
        return json.loads(plan_to_json(asked, solve(asked)))

    site = problem.site.with_devices(d.model_copy(update={"max_import_kw": 40.0}) for d in problem.site.devices)
    short = answer(replace(problem, site=site))
    # The loads are 57.36 kW, and the losses under 1 kW.
    assert [(v["limit"], round(v["amount"])) for v in short["violations"]] == [("power shortfall", 18)]
    assert re.fullmatch(
        r"The load .* by 18\.\d+ kW at 18:00\. At their limits: grid 0 \(import limit\)\.", *short["causes"]
    )
    (low,) = answer(replace(problem, network=problem.network.with_band(1.04, None)))["causes"]
    assert "'minimum voltage' fails by 0.01068 pu" in low  # pandapower's lowest is 1.02932
    (collapse,) = answer(with_steps(problem, load_kw=1500))["causes"]
    assert collapse.startswith("The network cannot carry the load")


@pytest.mark.parametrize("name", ["Master.DSS", "feeder.dss.gz", "feeder.txt"])
def test_an_opendss_file_is_told_which_formats_are_read(nine_bus, name):
    (nine_bus / name).write_text("Clear\nNew Circuit.feeder basekv=11\n")
    edit(nine_bus / "site.toml", "network.m", name)
    with pytest.raises(InputError, match=r"an OpenDSS file is not read .* MATPOWER .* nameplates .* pandapower"):
        read_case(nine_bus)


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
