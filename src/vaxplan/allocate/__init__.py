"""Many communities: levels, supply, shortage rules, packs, workers; the plain model."""
