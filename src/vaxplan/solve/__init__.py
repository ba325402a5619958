"""One community: moments, master, risk measures, chance search."""
