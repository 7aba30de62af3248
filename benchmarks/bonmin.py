"""The peer: the planner's own device model with the exact power flow, as one MINLP for Bonmin."""

import math
import time

import casadi as ca
import numpy as np

from optimizer.model.nodes import Nodes
from optimizer.model.site import SiteModel


def _product(matrix, x):
    entries = matrix.tocoo()
    return ca.DM.triplet(entries.row.tolist(), entries.col.tolist(), entries.data, *matrix.shape) @ x


class _Minlp:
    def __init__(self, program):
        self.program, self.x = program, ca.SX.sym("x", len(program.cost))
        start = np.where(program.binary, 1.0, 0.0).clip(program.lower, program.upper)
        self.variables = [(self.x, program.lower, program.upper, start)]
        self.rows = [(_product(program.rows, self.x), program.row_lower, program.row_upper)]
        inputs = _product(program.inputs.matrix, self.x) + program.inputs.offset
        ties = _product(program.ties.matrix, self.x) + program.ties.offset
        count, nodes = len(program.circuit.inputs), program.circuit.nodes
        vm = [self._node(n, inputs[n * count : (n + 1) * count], ties[2 * n : 2 * n + 2]) for n in range(nodes)]
        for i, (node, bus) in enumerate(zip(program.droop_nodes, program.droop_buses, strict=True)):
            self._require(0, vm[node][int(bus)] - ties[2 * nodes + i], 0)

    def _require(self, low, expression, high):
        self.rows.append((expression, [low], [high]))

    def _node(self, node, inputs, supply):
        """Rectangular voltages and the pi model. Returns the voltage magnitudes."""
        circuit, network = self.program.circuit, self.program.circuit.network
        size, (root,), scale = len(network.buses), circuit.slacks, network.base_kva / circuit.base_kva
        e, f, free = ca.SX.sym("e", size), ca.SX.sym("f", size), 0.7 * (np.arange(size) != root)
        self.variables += [(e, [0.5] * size, [1.5] * size, [1] * size), (f, -free, free, [0] * size)]
        share, square = self.program.load_shares[node], e**2 + f**2
        p = [-(share * b.load_kw + b.shunt_kw * square[i]) / circuit.base_kva for i, b in enumerate(network.buses)]
        q = [-(share * b.load_kvar + b.shunt_kvar * square[i]) / circuit.base_kva for i, b in enumerate(network.buses)]
        p[root], q[root] = p[root] + supply[0], q[root] + supply[1]
        ratios = [branch.ratio for branch in network.branches]
        for k, given in enumerate(circuit.inputs):
            for i in given.where:
                if given.kind == "vm":
                    self._require(0, e[i] - inputs[k], 0)
                else:
                    {"p": p, "q": q, "ratio": ratios}[given.kind][i] += inputs[k]
        for branch, ratio in zip(network.branches, ratios, strict=True):
            i, j = network.bus_index[branch.from_bus], network.bus_index[branch.to_bus]
            y, ends = scale / complex(branch.r_pu, branch.x_pu), [(i, e[i] / ratio, f[i] / ratio), (j, e[j], f[j])]
            for (bus, re, im), (_, far_re, far_im) in (ends, ends[::-1]):
                own, cos, sin = re**2 + im**2, re * far_re + im * far_im, im * far_re - re * far_im
                flow_p = y.real * (own - cos) - y.imag * sin
                flow_q = -y.imag * (own - cos) - y.real * sin - scale * branch.b_pu / 2 * own
                p[bus], q[bus] = p[bus] - flow_p, q[bus] - flow_q
                if branch.rating_kva:
                    self._require(-math.inf, flow_p**2 + flow_q**2, (branch.rating_kva / circuit.base_kva) ** 2)
        for i, bus in enumerate(network.buses):
            self._require(0, p[i], 0)
            self._require(0, q[i], 0)
            if i != root:
                self._require(bus.min_pu**2, square[i], bus.max_pu**2)
        return ca.sqrt(square)


def solve(problem, algorithm, seconds):
    """The cost, or None if it finds no plan; and the seconds in the solver, model building excluded."""
    nodes = Nodes(problem)
    model = SiteModel(problem, nodes)
    program = model.program(problem, nodes)
    minlp = _Minlp(program)
    symbols, lower, upper, start = zip(*minlp.variables, strict=True)
    rows, row_lower, row_upper = zip(*minlp.rows, strict=True)
    x = ca.vertcat(*symbols)
    whole = np.pad(program.integer, (0, x.shape[0] - len(program.cost)))
    quiet = {"bb_log_level": 0, "nlp_log_level": 0, "print_level": 0, "sb": "yes"}
    options = {"algorithm": algorithm, "time_limit": seconds, "allowable_fraction_gap": 1e-3, **quiet}
    cost = ca.dot(ca.DM(program.cost * model.base_cost(problem)), minlp.x)
    nlp = {"x": x, "f": cost, "g": ca.vertcat(*rows)}
    solver = ca.nlpsol("peer", "bonmin", nlp, {"discrete": whole.tolist(), "bonmin": options, "print_time": False})
    arguments = {"x0": start, "lbx": lower, "ubx": upper, "lbg": row_lower, "ubg": row_upper}
    began = time.perf_counter()
    found = float(solver(**{name: np.concatenate(parts) for name, parts in arguments.items()})["f"])
    return (found if found < 1e30 else None), time.perf_counter() - began
