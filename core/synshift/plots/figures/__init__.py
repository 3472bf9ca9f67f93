"""Single figures, as plain dictionaries in plotly's schema."""
