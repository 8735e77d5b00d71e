"""Results for people: as text, as a page and as a workbook."""
