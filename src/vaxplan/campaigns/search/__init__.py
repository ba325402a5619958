"""Each strategy's schedule: by a rule, the best order, or the best of all."""
