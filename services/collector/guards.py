"""What holds for every call: a bounded body, a refusal that echoes no input, and headers that confine the pages."""

import json
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY = 1 << 20
#: For the OpenAPI document of routes that take a body.
TOO_LARGE: dict[int | str, dict[str, Any]] = {413: {"description": f"The body has more than {MAX_BODY} bytes."}}
_HEADERS = {
    # Trusted types make the browser refuse any string that is put into the page as markup.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def guard(app: FastAPI) -> None:
    app.add_middleware(_Confined)
    app.exception_handler(RequestValidationError)(_refuse)


async def _refuse(_: Request, error: RequestValidationError) -> Response:
    """FastAPI's own answer repeats the input, and fails on one that JSON cannot hold, such as NaN."""
    detail = [{name: each[name] for name in ("loc", "msg", "type")} for each in error.errors()[:10]]
    return Response(json.dumps({"detail": detail}), 422, media_type="application/json")


class _Confined:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received = 0

        # FastAPI reads a body whole before it checks the token.
        async def receive_bounded() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > MAX_BODY:
                raise HTTPException(413, f"a body may have at most {MAX_BODY} bytes")
            return message

        async def send_confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await self._app(scope, receive_bounded, send_confined)
