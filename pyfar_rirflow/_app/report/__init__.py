"""Results for people: as text, as a page and as a workbook.

write.py
    The public ``write_report``, and ``write``, which chooses the format.
report.py
    What a report on room parameters holds, and how a position is evaluated.
overview.py
    The first screen of a report: the result, the verdict and what to repeat.
grid.py
    Room parameters with the bands as columns, and their text for a terminal.
wide.py
    The values with one row for each response.
stored.py
    The results of positions as JSON, which a later run reads.
workbook.py
    The report as an ``.xlsx`` file.
page.py
    What all HTML pages share. Their templates are in ``templates``.
parameter_page.py
    The report as a page, with its figures.
listening.py
    The page on restored files, and the sounds of its players.
"""
