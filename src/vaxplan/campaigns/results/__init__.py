"""A finished campaign: its order, calendar, tables and remarks, and what signing keeps."""
