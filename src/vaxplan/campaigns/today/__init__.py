"""Where a campaign's epidemic starts, and the scenarios in which it goes on."""
