"""The dashboard: one page at `/`, its files, and the views that it asks for."""

from synshift_service.dashboard.pages import router

__all__ = ["router"]
