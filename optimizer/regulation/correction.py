"""The cheapest moves that keep several moments within their limits: a linear programme on the sensitivities."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, hstack

from optimizer.arrays import Complexes, Indices, Reals
from optimizer.regulation.limits import ROUND, WEIGHTS, Kind, Limit
from optimizer.regulation.prediction import Limits, Moment, Prediction, Predictor

# For each kind of limit, how far inside it to stay, place by place.
Margins = Mapping[Kind, Reals]
# Of a limit's size. Less is the solver's tolerance or a register's rounding.
ROUNDING = 5e-5
# Each round takes its sensitivities where the last one ended.
MOST_ROUNDS = 3
# The sides of the polygon that stands in for a circle. Its corners are 0.1% outside.
SIDES = np.exp(-2j * np.pi * np.arange(72) / 72)


@dataclass(frozen=True)
class Move:
    """One way to change one device's output."""

    device: str
    # 1 gives more kW, and -1j fewer kvar.
    direction: complex
    most: float
    # Of using as much of it as the site is large.
    cost: float
    # Those in which it acts.
    moments: tuple[str, ...]


@dataclass(frozen=True)
class Correction:
    # Of each move, in kW or kvar.
    amounts: Reals
    # With them, for each moment that has a steady state.
    predictions: Mapping[str, Prediction]


@dataclass(frozen=True)
class _Rows:
    """`slopes @ shares <= spare + excess[place]`, and each place's excess has its weight."""

    slopes: Reals
    spare: Reals
    places: Indices
    weight: float


def holds(limits: Limits, margins: Margins) -> bool:
    return all((limit.excess + margins.get(kind, 0) <= ROUNDING).all() for kind, limit in limits.items())


def correct(predictor: Predictor, moments: Mapping[str, Moment], moves: Sequence[Move], margins: Margins) -> Correction:
    """Where no moves hold every limit, the weightier ones go first."""
    amounts = np.zeros(len(moves))
    predictions = _predict(predictor, moments, moves, amounts)
    for _ in range(MOST_ROUNDS if moves else 0):
        if all(holds(prediction.limits, margins) for prediction in predictions.values()):
            break
        better = _cheapest(predictor, predictions, moves, amounts, margins)
        if np.abs(better - amounts).max() < ROUNDING * predictor.size_kw:
            break
        if (predicted := _predict(predictor, moments, moves, better)).keys() != predictions.keys():
            break
        amounts, predictions = better, predicted
    return Correction(amounts, predictions)


def _predict(
    predictor: Predictor, moments: Mapping[str, Moment], moves: Sequence[Move], amounts: Reals
) -> dict[str, Prediction]:
    predictions: dict[str, Prediction] = {}
    for name, moment in moments.items():
        kva: dict[str, complex] = defaultdict(complex)
        for move, amount in zip(moves, amounts.tolist(), strict=True):
            kva[move.device] += amount * move.direction * (name in move.moments)
        moved = moment.plus(kva)
        same = next((known for known in predictions.values() if known.moment == moved), None)
        if prediction := same or predictor.predict(moved):
            predictions[name] = replace(prediction, moment=moved)
    return predictions


def _cheapest(
    predictor: Predictor, predictions: Mapping[str, Prediction], moves: Sequence[Move], amounts: Reals, margins: Margins
) -> Reals:
    """The programme's variables are the moves as shares of the site's size, and the excesses."""
    size_kw = predictor.size_kw
    shares, most = amounts / size_kw, np.array([move.most for move in moves]) / size_kw
    blocks = list(_blocks(predictor, predictions, moves, shares, most, margins))
    if not blocks:
        return amounts
    firsts = np.cumsum([0, *(block.places.max() + 1 for block in blocks)])
    places = np.concatenate([first + block.places for first, block in zip(firsts, blocks, strict=False)])
    excesses = csr_array((-np.ones(len(places)), (np.arange(len(places)), places)))
    weights = np.repeat([block.weight for block in blocks], np.diff(firsts))
    slopes = hstack([csr_array(np.vstack([block.slopes for block in blocks])), excesses])
    solved = milp(
        np.concatenate([[move.cost for move in moves], weights]),
        constraints=LinearConstraint(slopes, ub=np.concatenate([block.spare for block in blocks])),
        bounds=Bounds(0, np.concatenate([most, np.full(len(weights), np.inf)])),
    )
    return np.clip(solved.x[: len(moves)], 0, most) * size_kw if solved.x is not None else amounts


def _blocks(
    predictor: Predictor,
    predictions: Mapping[str, Prediction],
    moves: Sequence[Move],
    shares: Reals,
    most: Reals,
    margins: Margins,
) -> Iterator[_Rows]:
    for name, prediction in predictions.items():
        devices = prediction.moment.outputs
        shifts = [[move.direction * (move.device == d and name in move.moments) for d in devices] for move in moves]
        for kind, slopes in predictor.slopes(prediction, np.array(shifts, dtype=complex)).items():
            rows = _rows(prediction.limits[kind], slopes * predictor.size_kw, shares, most, margins.get(kind, 0.0))
            if len(rows.places):
                yield replace(rows, weight=rows.weight * prediction.moment.weight)


def _rows(limit: Limit, slopes: Complexes, shares: Reals, most: Reals, margin: Reals | float) -> _Rows:
    """Only those that the moves could leave broken."""
    sides = SIDES if limit.kind in ROUND else SIDES[:1]
    by_side = (sides[:, None, None] * slopes.T).real
    spare = limit.most - margin - (sides[:, None] * limit.values).real + by_side @ shares
    side, place = np.nonzero(np.maximum(by_side, 0) @ most > spare)
    return _Rows(
        by_side[side, place], spare[side, place], np.unique(place, return_inverse=True)[1], WEIGHTS[limit.kind]
    )
