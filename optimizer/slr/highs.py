"""Passes matrices to HiGHS and reads the answers."""

from dataclasses import dataclass

import highspy
import numpy as np

from optimizer.arrays import Mask, Matrix, Reals

OPTIONS: dict[str, bool | int | float] = {
    "output_flag": False,
    "threads": 1,
    "primal_feasibility_tolerance": 1e-9,
    # Devex. Steepest edge's weights cost more to set up than a few pivots from the last basis.
    "simplex_dual_edge_weight_strategy": 1,
    # On these small models the heuristics cost more than the search that they save.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_pscost_minreliable": 0,
    "mip_root_presolve_only": True,
    # So do these rules of presolve: dependent rows and columns, parallel ones, sparsifying, probing and enumeration.
    "presolve_rule_off": sum(1 << rule for rule in (10, 11, 13, 14, 15, 16)),
}


@dataclass(frozen=True)
class Matrices:
    """Minimise `cost @ x + offset` with `lower <= x <= upper` and `row_lower <= rows @ x <= row_upper`."""

    cost: Reals
    offset: float
    lower: Reals
    upper: Reals
    rows: Matrix
    row_lower: Reals
    row_upper: Reals


@dataclass(frozen=True)
class Effort:
    """When a MILP may stop: within an absolute gap, when nothing can beat the cutoff, or after so many nodes."""

    gap: float
    cutoff: float
    nodes: int


@dataclass(frozen=True)
class Answer:
    x: Reals
    objective: float
    # No solution is cheaper than this.
    bound: float
    row_duals: Reals


@dataclass(frozen=True)
class Basis:
    statuses: highspy.HighsBasis
    # Of its LP's matrix.
    shape: tuple[int, int]

    def fitted(self, shape: tuple[int, int]) -> highspy.HighsBasis:
        """For an LP whose last rows and columns have come or gone. HiGHS mends a basis that is called alien."""
        if shape == self.shape:
            return self.statuses
        (rows, columns), fitted, status = shape, highspy.HighsBasis(), highspy.HighsBasisStatus
        fitted.row_status = (self.statuses.row_status + [status.kBasic] * (rows - self.shape[0]))[:rows]
        fitted.col_status = (self.statuses.col_status + [status.kLower] * (columns - self.shape[1]))[:columns]
        fitted.valid, fitted.alien = True, rows < self.shape[0] or columns < self.shape[1]
        return fitted


class Highs:
    def __init__(self, basis: Basis | None = None) -> None:
        self._solver = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, setting in OPTIONS.items():
            self._solver.setOptionValue(name, setting)
        self.basis = basis

    @property
    def ran_out_of_time(self) -> bool:
        return self._solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit

    @property
    def ran_out_of_nodes(self) -> bool:
        return self._solver.getModelStatus() == highspy.HighsModelStatus.kSolutionLimit

    def solve_lp(self, model: Matrices, seconds: float) -> Answer | None:
        """Starts from the last basis."""
        solver = self._solver
        self._load(model, np.zeros(len(model.cost), dtype=bool), seconds)
        if self.basis:
            solver.setBasis(self.basis.fitted(model.rows.shape))
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal and self.basis:
            solver.clearSolver()  # the old basis can be near singular in the new coefficients
            solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        self.basis = Basis(solver.getBasis(), model.rows.shape)
        solution, objective = solver.getSolution(), solver.getObjectiveValue()
        return Answer(np.array(solution.col_value), objective, objective, np.array(solution.row_dual))

    def solve_milp(
        self, model: Matrices, integer: Mask, effort: Effort, guess: Reals | None, seconds: float
    ) -> Answer | None:
        """None if it finds nothing cheaper than the cutoff. HiGHS completes a `guess` from its whole numbers."""
        solver = self._solver
        self._load(model, integer, seconds)
        solver.setOptionValue("mip_rel_gap", 0.0)
        solver.setOptionValue("mip_abs_gap", effort.gap)
        solver.setOptionValue("mip_max_nodes", effort.nodes)
        if guess is not None:
            solution = highspy.HighsSolution()
            solution.col_value = guess.tolist()
            solver.setSolution(solution)
        solver.run()
        info = solver.getInfo()
        objective = info.objective_function_value
        if info.primal_solution_status != highspy.kSolutionStatusFeasible or objective >= effort.cutoff:
            return None
        bound = info.mip_dual_bound if integer.any() else objective
        return Answer(np.array(solver.getSolution().col_value), objective, bound, np.zeros(0))

    def _load(self, model: Matrices, integer: Mask, seconds: float) -> None:
        rows = model.rows
        self._solver.passModel(
            rows.shape[1],
            rows.shape[0],
            rows.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            model.offset,
            model.cost,
            model.lower,
            model.upper,
            model.row_lower,
            model.row_upper,
            rows.indptr.astype(np.int32),
            rows.indices.astype(np.int32),
            rows.data,
            integer.astype(np.int32),
        )
        self._solver.setOptionValue("presolve", "on" if integer.any() else "off")
        # HiGHS counts an LP's time limit from its first run, and a MILP's from the start of this one.
        spent = 0.0 if integer.any() else self._solver.getRunTime()
        self._solver.setOptionValue("time_limit", spent + max(seconds, 0.0))
