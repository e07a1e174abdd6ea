import io
from datetime import date

import pandas as pd
import pytest

import credit
from credit import CDS, NthToDefault, Tranche

from .market import SPREADS, TODAY

HEADER = "ID,Type,Names,Nth,Attach,Detach,Maturity,Spread (bp),Upfront,Notional,Side\n"
BOOK = HEADER + (
    "T1,NTD,Alder; birch; Cedar,2,,,5Y,120,,10m,Buy\n"
    "T2,Tranche,,,3%,7%,3Y,100,2.5%,5000000,Sell\n"
    "T3,CDS,Birch,,,,5Y,500,,2m,buy\n"
)
EXPECTED = {
    "T1": NthToDefault(2, "5Y", 0.012, notional=1e7, names=["Alder", "Birch", "Cedar"]),
    "T2": Tranche(0.03, 0.07, "3Y", 0.01, upfront=0.025, notional=5e6, side="seller"),
    "T3": CDS("5Y", 0.05, notional=2e6, name="Birch"),
}
QUOTES = [
    Tranche(0, 0.03, "5Y", 0.05, upfront=0.25),
    Tranche(0.03, 0.07, "5Y", 0.009),
    Tranche(0, 1, "5Y", 0.0035),
]


def trades(text, said=None, **options):
    explain = (said if said is not None else []).append
    return credit.read_trades(io.StringIO(text), SPREADS, explain=explain, **options)


def tranches(text, said=None, **options):
    explain = (said if said is not None else []).append
    return credit.read_tranches(io.StringIO(text), explain=explain, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (BOOK, {}),
        ("Correlation book\n\n" + BOOK + "Total,,,,,,,,,17000000,\n", {}),
        (
            "Trade;Reference entities;Product;Tranche;Tenor;Coupon;Upfront (%);Notional (mm);B/S\n"
            "T1;Alder, Birch, Cedar;2nd to default;;5;1,2%;;10;B\n"
            "T2;all;;3-7%;3;1%;2,5;5;S\nT3;BIRCH;;;5;5%;;2;B\n",
            {},
        ),
        (
            "id,names,n,ap,dp,maturity,spread,upfront,notional\n"
            "T1,Alder Birch Cedar,2,,,5Y,0.012,,-1e7\n"
            'T2,,,0.03,0.07,3Y,0.01,0.025,"$5,000,000"\nT3,Birch,,,,5Y,0.05,,(2m)\n',
            {"long": "seller", "unit": {"upfront": "decimal"}},
        ),
        (BOOK.replace("Buy", "Short risk").replace("Sell", "Short protection"), {}),
        (BOOK.replace("Buy", "Long").replace("Sell", "Short"), {"long": "buyer"}),
        (BOOK.replace("Alder", "ALD"), {"rename": {"ald": "Alder"}}),
    ],
)
def test_layouts_of_a_book(text, options):
    assert trades(text, **options) == EXPECTED


def test_a_frame_reads_as_its_file_does():
    assert credit.read_trades(pd.read_csv(io.StringIO(BOOK)), SPREADS) == EXPECTED


def test_weights_dates_defaults_and_conventions():
    found = trades(
        "Names,Attach,Detach,Trade date,Maturity,Spread,Notional,Side,Freq,Accrued,Defaults\n"
        "Alder=2; Birch=1; Elm=1,10,30,13/01/2025,20/12/2029,250bp,1m,sell,Semiannual,no,Elm=25%\n"
    )
    assert found == {
        "row 2": Tranche(
            *(0.1, 0.3, date(2029, 12, 20), 0.025, 2, False),
            weights={"Alder": 2, "Birch": 1, "Elm": 1},
            trade_date=date(2025, 1, 13),
            notional=1e6,
            side="seller",
            defaulted={"Elm": 0.25},
        )
    }


def test_what_is_left_out_or_assumed_is_said():
    said = []
    text = "Name,Maturity,Spread,Upfront,Notional,MTM,Desk\nElm,5Y,100,3%,1m,1234,London\n"
    assert trades(text, said, valuation_date=TODAY)["row 2"].trade_date == TODAY
    for words in ('column "MTM"', "'Desk'", "no Side column", "upfronts of swaps", "done on 2026"):
        assert words in said[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("birch", "Brich", 'row 2, column 3: "Brich" is not in the basket. If it is Birch'),
        ("5Y", "", "row 2, column 7: the maturity is missing. Other bad rows: 4"),
        ("Alder; birch; Cedar", "#N/A", "row 2, column 3: .* is a failed formula"),
        ("3Y", "soon", "row 3, column 7"),
        ("3Y", "2031-06-20", "row 3, column 7: a maturity date needs"),
        ("3%,7%", "7%,3%", "row 3: The attachment is 0.07"),
        ("3%,7%", "3%,", "row 3: a tranche needs both"),
        (",2,,,", ",,,,", "row 2: a trade needs just one of these"),
        ("T3,CDS,Birch", "T3,CDS,Birch; Elm", "row 4: a trade needs just one"),
        ("T3,CDS", "T3,Bond", 'row 4, column 2: "Bond" is not CDS'),
        ("NTD", "FTD", "is not rank 2"),
        ("T3", "T1", 'row 4: a second trade is labelled "T1"'),
        ("10m", "ten", "row 2, column 10"),
        ("10m", "0", "row 2: notional"),
        ("10m", "-10m", "sign and the side disagree"),
        ("Sell", "Short", 'long="buyer"'),
        ("Sell", "", "row 3, column 11: the side is missing"),
        ("2.5%", "0.5", r'unit=\{"upfront": "percent"\}'),
        ("Alder;", "Alder=2;", "only a tranche's names have weights"),
        ("Upfront", "Coupon", r'columns=\{"spread"'),
        ("Type", "Currency", "cannot be added"),
        ("Names", "Who", "holds names of the basket"),
        ("Names", "Name 2", "holds more names"),
        ("Side", "Risk", r'holds sides.*columns=\{"side": "Risk"\}'),
        ("T3,", ",,Elm,,,,,,,,\nT3,", "row 4, column 3: Elm stands alone"),
        ("Notional", "Notional (mm)", "row 3, column 10: 5,000,000 is too large"),
        ("Notional", "Other", "found no table of trades"),
    ],
)
def test_a_bad_row_is_named(old, new, message):
    with pytest.raises(credit.InputError, match=message):
        trades(BOOK.replace(old, new))


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("Status", "Cancelled", 'the trade is "Cancelled"'),
        ("Effective date", "2027-03-22", "forward starts"),
        ("Weights", '"2; 1"', "holds weights"),
        ("Tranche", "Equity", "is not a range"),
        ("Defaulted", "#N/A", "failed formula"),
        ("Defaulted", "Oak=25%", "among its names too"),
    ],
)
def test_a_column_that_would_change_a_trade_is_not_passed_over(heading, cell, message):
    text = f"Type,Names,Maturity,Spread,Notional,Side,{heading}\nIndex,,5Y,100,1m,buy,{cell}\n"
    with pytest.raises(credit.InputError, match=message):
        trades(text, valuation_date=TODAY)


def test_notionals_in_two_currencies_are_refused():
    with pytest.raises(credit.InputError, match="row 4, column 10: notionals in USD and EUR"):
        trades(BOOK.replace("10m", "$10m").replace("2m", "EUR 2m"))


def test_a_tranche_may_keep_a_name_that_has_left_the_basket():
    heading = "Names,Tranche,Maturity,Spread,Notional,Pay/Rec,Defaulted,Status\n"
    (found,) = trades(heading + "Elm; Oak; Birch,0-50%,5Y,100,1,rec,Oak=25%,Live\n").values()
    weights = dict.fromkeys(("Elm", "Oak", "Birch"), 1)
    terms = {"weights": weights, "defaulted": {"Oak": 0.25}, "side": "seller"}
    assert found == Tranche(0, 0.5, "5Y", 0.01, **terms)


def test_too_many_trades_are_refused():
    with pytest.raises(credit.InputError, match="10,001 trades in the file, and the limit"):
        trades("Name,Maturity,Spread,Notional\n" + "Elm,5Y,100,1\n" * 10_001)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Tranche,Upfront,Spread\n0-3%,25%,500\n3-7%,,90\nIndex,,35\n", {}),
        ("Attach,Detach,Upfront (%),Running (bp)\n0,3,25,500\n3,7,0,90\n0,100,0,35\n", {}),
        ("Details,,Values\nTranche,Upfront,Spread\n0-3%,25%,500\n3-7%,,90\nIndex,,35\n", {}),
        ("Tranche,Quote\nEquity 0-3%,25% + 500bp\n3%-7%,90bp\nCDX index,35bp\n", {}),
        ("Tranche,Upfront,Spread,Coupon\n0-3,25,1200,500\n3-7,,90,100\nIndex,,35,100\n", {}),
        ("Tranche,Upfront,Spread\n0-3%,25%,1200\n3-7%,,90\nIndex,,35\n", {"coupon": 0.05}),
        ("Tranche,Level today,Coupon (bp)\n0-3%,25%,500\n3-7%,90bp,100\nIndex,35bp,100\n", {}),
        ("Tranche,0-3%,3-7%,Index\nQuote,25,90,35\n", {"coupon": 0.05}),
        (",0-3%,3-7%,0-100%\nUpfront,25%,,\nRunning,500,90,35\n", {}),
        (
            "Date,Tenor,Tranche,Upfront,Spread\n2026-02-27,5Y,0-3%,30%,500\n"
            "2026-03-02,7Y,0-3%,40%,500\n2026-03-02,5Y,0-3%,25%,500\n"
            "2026-03-02,5Y,3-7%,,90\n2026-03-02,5Y,Index,,35\n",
            {"tenor": "5Y"},
        ),
    ],
)
def test_layouts_of_tranche_quotes(text, options):
    assert tranches(text, **options) == QUOTES


def test_a_column_s_own_tenor_holds():
    text = "Tranche,5Y,7Y\n0-3%,900,990\n"
    assert tranches(text, columns={"spread": "7Y"}) == [Tranche(0, 0.03, "7Y", 0.099)]
    with pytest.raises(credit.InputError, match="the quotes are for 7Y"):
        tranches(text, columns={"spread": "7Y"}, tenor="5Y")


def test_bare_quotes_at_a_coupon_that_every_tranche_may_pay_are_refused():
    with pytest.raises(credit.InputError, match="5.2 may be an upfront or a spread"):
        tranches("Tranche,Quote\n0-3%,30.5\n3-7%,5.2\n", coupon=0.01)


def test_a_title_gives_the_tenor_and_another_day_is_a_caution():
    said, text = [], "Index tranches 7Y\nAs of 2026-02-27\nTranche,Spread,Delta\n0-3%,900,17\n"
    found = tranches(text, said, valuation_date=TODAY)
    assert found == [Tranche(0, 0.03, "7Y", 0.09, trade_date=TODAY)]
    assert "the quotes are of 2026-02-27" in said[0] and 'column "Delta"' in said[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Tranche,Quote\n0-3%,25\n3-7%,90\n", "row 2, column 2: 25 may be an upfront or a spread"),
        ("Tranche,Quote\n0-3%,25%\n3-7%,90\n", "row 2: the upfront has no running spread"),
        ("Tranche,Bid,Ask\n0-3%,900,910\n3-7%,90,91\n", r'columns=\{"quote": "Ask"\}'),
        ("Tranche,Tenor,Spread\n0-3%,5Y,900\n0-3%,7Y,990\n", 'tenor="5Y"'),
        ("Tranche,Spread\n0-3%,900\n0-3%,910\n", "row 3: 0-3% is quoted twice"),
        ("Tranche,Bid,Ask,Coupon\n0-3%,25%,26%,500\n", r'columns=\{"quote": "Ask"\}'),
        ("Tranche,Price,Coupon\n0-15%,55.5%,500\n", "100 less it"),
        ("Tranche,Upfront,Spread\n0-3%,n/a,500\n3-7%,2%,100\n", "no upfront to go with 500 bp"),
        ("Tranche,Spread\n0-3%,900\n3-7%,\n", "row 3: there is no quote"),
        ("Tranche,Spread\n0-3%,900\n2026-03-07,90\n", "does not turn into a date"),
        ("Tranche,Spread\n0-3%,900\nMezz,90\n", "row 3: this is neither"),
        ("Tranche,Upfront (%),Spread\n0-3%,0.25,500\n", "small enough to be decimals"),
    ],
)
def test_doubtful_tranche_quotes_are_refused(text, message):
    with pytest.raises(credit.InputError, match=message):
        tranches(text)
