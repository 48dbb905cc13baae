"""The cells of the CSV files that the node writes."""


def cell(value: object) -> str:
    """Spell a number, or text, for a spreadsheet."""
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
    return "" if value is None else f"{value:.6g}"
