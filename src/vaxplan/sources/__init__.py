"""Census tables, microdata, registry counts, and case and Rt series."""
