"""Result folders, charts, pages and workbooks."""
