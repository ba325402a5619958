"""The report of a rollout, a study or a fit."""
