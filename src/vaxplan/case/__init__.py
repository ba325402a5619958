"""The schema; loading, saving and importing a case."""
