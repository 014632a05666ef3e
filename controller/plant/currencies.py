"""The range of believable energy prices in each currency."""

USUAL_PRICES = (0.0005, 5.0)  # euros per kWh: no typical price lies outside, and a thousandfold one does
ROUGHLY_PER_EURO = {
    **dict.fromkeys(("SEK", "NOK", "DKK", "CNY", "PLN", "RON", "BRL", "HKD"), 6),
    **dict.fromkeys(("CZK", "ZAR", "MXN", "TRY", "TWD", "THB", "UAH"), 25),
    **dict.fromkeys(("HUF", "JPY", "ISK", "INR", "RSD"), 150),
    **dict.fromkeys(("KRW", "CLP", "COP"), 1500),
}


def usual_prices(currency: str) -> tuple[float, float]:
    """The lowest and the highest typical price of a kWh."""
    per_euro = ROUGHLY_PER_EURO.get(currency.upper(), 1)
    return USUAL_PRICES[0] * per_euro, USUAL_PRICES[1] * per_euro
