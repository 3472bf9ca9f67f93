"""Views: the figures and numbers that one part of the dashboard or the report shows."""
