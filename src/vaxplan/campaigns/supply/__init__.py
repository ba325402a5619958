"""From doses, clinics and tiers to a schedule, and from that to whole packs."""
