"""Any saved table to typed columns, and safe writing. Knows no epidemiology."""
