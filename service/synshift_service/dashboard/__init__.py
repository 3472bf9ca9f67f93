"""The dashboard: one page at `/`, its files, and the views that it asks for."""

from fastapi import APIRouter

from synshift_service.dashboard import pages, views

__all__ = ["router"]

# These routes serve the page alone and may change with it, so the API's description omits them.
router = APIRouter(include_in_schema=False)
router.include_router(pages.router)
router.include_router(views.router, prefix="/dashboard/streams")
