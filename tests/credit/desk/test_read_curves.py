from datetime import date

import pytest

import credit


def test_factors_are_preferred_to_rates_in_an_unknown_unit(write):
    text = "Term,Zero Rate,Discount\n1 WK,1.93,0.9996\n18 MO,2.7,0.96\n2 YR,2.9,0.94"
    assert credit.read_discount(write(text)) == credit.DiscountCurve(
        ["7D", "18M", "2Y"], discount_factors=[0.9996, 0.96, 0.94]
    )


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Tenor,Zero rate\nON,-0.005\n5Y,0.031\n", {}),
        ("tenor;zero rate (%)\nO/N;-0,5\n5 years;3,1\n", {}),
        ("Curve of 2 March\n\nRate,Term\n−0.5%,1D\n3.1%,60M\n", {}),
        ("Term,Zero\n1 D,-0.5\n5 YR,3.1\n", {"unit": "percent"}),
    ],
)
def test_zero_rates(write, content, options):
    expected = credit.DiscountCurve(["1D", "5Y"], zero_rates=[-0.005, 0.031])
    assert credit.read_discount(write(content), **options) == expected


def test_factors_by_date_and_beside_quotes(write):
    curve = credit.read_discount(write("Date,DF\n02/03/2026,1\n20/06/2027,0.96\n"))
    assert curve == credit.DiscountCurve([date(2027, 6, 20)], discount_factors=[0.96])
    rows = [["Tenor", "A", "DF"], [0, None, 1], [1, 50, 0.97], [5, 80, 0.86]]
    curve = credit.read_discount(write({"Sheet": rows}))
    assert curve == credit.DiscountCurve(["1Y", "5Y"], discount_factors=[0.97, 0.86])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Term,Zero rate\n1Y,2.5\n", 'row 2.*unit="percent"'),
        ("Term,DF\n1Y,-0.9\n", "at 1Y is -0.9"),
        ("Term,Colour\n1Y,2.5\n", "Discount factor or Zero rate"),
    ],
)
def test_a_bad_curve_is_refused(write, content, message):
    with pytest.raises(credit.InputError, match=message):
        credit.read_discount(write(content))


@pytest.mark.parametrize(
    "content",
    [
        "2026-12-25\n2026-01-01\n",
        "2026-01-01,2026-12-25",
        "2026-01-01,2026-12-25\n2026-12-25,2026-01-01\n",
        "Holidays 2026\nName,Date\nNew Year,01/01/2026\nChristmas,25/12/2026\n",
        "Jan 1, 2026\nDec 25, 2026\n",
        "Thursday 1st January 2026\nFriday 25th December 2026\n",
        "46023\n46381\n",
        {"Sheet": [["Date"], [date(2026, 1, 1)], [date(2026, 12, 25)]]},
    ],
)
def test_holidays(write, content):
    assert credit.read_holidays(write(content)) == [date(2026, 1, 1), date(2026, 12, 25)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2026-01-01\n2026-02-30\n", 'row 2.*"2026-02-30" is not a date'),
        ("2026-02-30\n2026-01-01\n", 'row 1.*"2026-02-30" is not a date'),
        ("13/01/2026\n01/14/2026\n", "other way round"),
        ("01/05/2026\n", "date_order="),
    ],
)
def test_an_unclear_holiday_is_refused(write, content, message):
    with pytest.raises(credit.InputError, match=message):
        credit.read_holidays(write(content))
