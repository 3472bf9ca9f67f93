"""Figures of an analysis, for a notebook, the report and the dashboard."""
