"""The planner's charts, as Vega-Lite specifications: Altair would only add its start-up time.

Users' text goes in data values, scale domains and titles, never in a field name or an expression.
"""
