"""Numbers as a reader sees them."""


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.3g}".removesuffix(".")


def interval(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def share_text(share: float) -> str:
    """With the digits that tell it from none and from all."""
    texts = (f"{share:.{digits}%}" for digits in range(4))
    return next((each for each in texts if 0 < float(each[:-1]) < 100), f"{share:.0%}")
