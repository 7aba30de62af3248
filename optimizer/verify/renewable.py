"""Wind or hydro: it gives the lower of its limit and what is offered, as PV does."""

from optimizer.verify.pv import PvCheck


class RenewableCheck(PvCheck):
    output = "renewable output"
