"""The epidemic day by day, under any cover, with its derivatives."""
