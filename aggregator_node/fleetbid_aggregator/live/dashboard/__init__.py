"""The dashboard: a static page that draws `GET /v1/status`, and changes a driver's need through the same API."""

from importlib import resources

from fastapi import APIRouter
from fastapi.responses import Response

_FILES = {
    "/": ("index.html", "text/html"),
    "/dashboard.css": ("dashboard.css", "text/css"),
    "/dashboard.js": ("dashboard.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    # Ids come from chargers and drivers' apps. Should one ever become markup, the browser still runs none of it.
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def dashboard_routes() -> APIRouter:
    """The page and its files. They need no other host."""
    routes = APIRouter(include_in_schema=False)
    for path, (name, media_type) in _FILES.items():
        _serve(routes, path, resources.files(__name__).joinpath(name).read_bytes(), media_type)
    return routes


def _serve(routes: APIRouter, path: str, content: bytes, media_type: str) -> None:
    @routes.get(path)
    async def file() -> Response:
        return Response(content, media_type=media_type, headers=_HEADERS)
