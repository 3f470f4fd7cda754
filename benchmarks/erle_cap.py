"""The ERLE past which there is nothing left to gain."""

ERLE_CAP_DB = 50.0  # Past this nothing is audible, and a muted clip must not carry a mean.
NEAR_CAP_DB = 2.0


def without_capped_rows(columns: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    """Take {system: {row: value}}, and leave out each case's ERLE that some system has brought near the cap."""
    capped = {
        row
        for column in columns.values()
        for row, value in column.items()
        if "erle_db " in row and value > ERLE_CAP_DB - NEAR_CAP_DB  # A mean's row has no case after the measure.
    }
    return {name: {row: column[row] for row in column if row not in capped} for name, column in columns.items()}
