"""Size limits, far above any real survey, so that a damaged file cannot exhaust the machine."""

from occjax.errors import InputError

FILE_BYTES = 1_000_000_000
WORKBOOK_BYTES = 250_000_000
SHEET_CELLS = 20_000_000
COLUMNS = 20_000
SITES = 10_000_000
VISITS = 10_000
VALUES = 200_000_000


def at_most(limit: int, size: float, what: str) -> None:
    """Refuse a size beyond its limit."""
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e18 else "countless"
        raise InputError(
            f"That makes {shown} {what}, and the limit is {limit:,}. Check the file for a mistake, "
            "or build occjax.Survey from arrays, which has no limit."
        )


def check_survey(sites: float, visits: float, visit_covariates: int = 0, site_covariates: int = 0) -> None:
    """Refuse a survey too large to hold, before its arrays exist."""
    at_most(SITES, sites, "sites")
    at_most(VISITS, visits, "visits to a site")
    at_most(VALUES, sites * (visits * (1 + visit_covariates) + site_covariates), "values")
