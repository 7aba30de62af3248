"""Runs of LPs, in which nothing is branched on and the power flow becomes exact."""

import numpy as np

from optimizer.arrays import Reals
from optimizer.slr.iterate import Iterate, Move
from optimizer.slr.milp import Scope
from optimizer.slr.program import Program
from optimizer.slr.proximal import Proximal

# How far each kind of input may move at first, per unit. Held short of its best size, a capacitor bank would make
# the relaxation look as dear as a poor choice of stages.
RADIUS = {"p": 0.1, "q": 0.05, "vm": 0.01, "va": 0.01, "ratio": 0.01, "shunt": 0.25}
# So many radii leave an input as good as free.
FAR = 20
# The first MILP waits, for a few LPs, until no limit is broken by more than this.
ROUGH_PU = 0.02
MOST_ROUGH_LPS = 3
# It also waits while an LP's error is worth more than this share of the cost: it would spend losses that it overlooks.
UNSETTLED = 0.002
MOST_UNSETTLED_LPS = 6
MOST_IMPROVING_LPS = 60
# From the last cycle's solution: every cycle improves it further, so none needs to go all the way.
WARM_LPS = 5
MOST_CLOSING_LPS = 15


def relax(iterate: Iterate, warm: bool) -> Move:
    """A few LPs with fractions allowed, so that the first MILP sees the losses and the limits that bind."""
    program = iterate.program
    # A new step's sun and load may be far from the last plan's. Held near that, the relaxation would curtail the sun.
    powers_far = np.array([FAR if given.kind == "p" else 1 for given in program.circuit.inputs])
    for factor in (powers_far,) if warm else (FAR, 4, 2):
        proximal = Proximal(factor * _radius(iterate))
        move = iterate.step(proximal, program.lower, program.upper)
    for count in range(MOST_IMPROVING_LPS):
        rough = count < MOST_ROUGH_LPS and iterate.violations[iterate.rows.equalities :].max(initial=0) > ROUGH_PU
        rough |= count < MOST_UNSETTLED_LPS and move.stake > UNSETTLED * iterate.scale
        if move.stuck or (move.satisfied and not rough):
            break
        move = iterate.step(proximal, program.lower, program.upper)
    return move


def adopt(iterate: Iterate, x: Reals) -> None:
    """Take a MILP's whole numbers. Its kvar and voltages lie at some far vertex, so follow only power and taps."""
    program = iterate.program
    followed = [given.kind in ("p", "ratio", "shunt") for given in program.circuit.inputs]
    reach = np.abs(iterate.inputs(x) - iterate.rows.point.inputs) * followed
    bounds = _holding(program, x)
    iterate.step(Proximal(np.maximum(_radius(iterate), reach)), *bounds)


def settle(iterate: Iterate, gap: float, warm: bool) -> Move:
    """With the whole numbers held: improve while that pays, then close the residuals.

    Returns the last improving move, whose duals the growing proximal weight has not yet distorted. A choice whose
    linearised violation has stopped falling fast is given up, unless it is the last resort.
    """
    program, proximal = iterate.program, Proximal(_radius(iterate) / 2)
    bounds = _holding(program, iterate.x)
    left_before = np.inf
    for count in range(1, MOST_IMPROVING_LPS + 1):
        improving = move = iterate.step(proximal, *bounds)
        left = np.abs(move.left).sum()
        if not (move.satisfied or iterate.last_resort) and left > left_before / 2:
            return improving
        left_before = np.inf if move.satisfied else left
        enough = (move.stake < gap or count >= WARM_LPS) if warm else move.stake < gap / 4
        if move.stuck or (move.satisfied and enough):
            break
    proximal.close()
    for _ in range(MOST_CLOSING_LPS):
        if iterate.feasible or move.stuck:
            break
        proximal.tighten()
        move = iterate.step(proximal, *bounds)
    return improving


def _holding(program: Program, x: Reals) -> tuple[Reals, Reals]:
    """The bounds, with the whole numbers as they are in `x`."""
    scope = Scope.of(program, x).holding(program.integer)
    return scope.lower, scope.upper


def _radius(iterate: Iterate) -> Reals:
    circuit = iterate.program.circuit
    return np.tile([RADIUS[given.kind] for given in circuit.inputs], (circuit.nodes, 1))
