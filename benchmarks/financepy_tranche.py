"""FinancePy's side of the tranche benchmark, for a Python that has FinancePy 1.1.2.

It needs older libraries than this project does, so it runs in a process of its own. The first
line of input is the market, and each later one a number of points at which to value the tranche.
"""

import contextlib
import json
import sys

import numpy as np


def main():
    with contextlib.redirect_stdout(sys.stderr):  # it prints a banner
        from financepy.market.curves.cds_curve import CDSCurve
        from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
        from financepy.products.credit.cds_tranche import CDSTranche
        from financepy.utils.date import Date

    job = json.loads(input())
    today, maturity = (Date(*job[key]) for key in ("today", "maturity"))
    discount, curves = FlatDiscountCurve(today, job["rate"]), []
    for survival in job["survival"]:
        curves.append(CDSCurve(today, [], discount, job["recovery"]))
        curves[-1].set_times(np.array(job["times"]))
        curves[-1].set_qs(np.array(survival))
    tranche = CDSTranche(today.add_days(1), maturity, *job["points"], notional=1.0)
    correlation = job["correlation"]
    for line in sys.stdin:
        found = tranche.value_bc(today, curves, 0.0, 0.01, correlation, correlation, int(line))
        print(json.dumps({"protection": found[2], "par_spread": found[3]}), flush=True)


if __name__ == "__main__":
    main()
