"""An edge's content port."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ..runtime.net import listen
from ..runtime.service import Service
from ..runtime.settings.root import missing
from ..runtime.web.access_log import AccessLog
from ..runtime.web.hot import HotTable
from ..runtime.web.messages import Handler
from ..runtime.web.server import Server
from ..runtime.web.tls import server_context


@asynccontextmanager
async def serve_content(service: Service, handler: Handler, hot: HotTable) -> AsyncIterator[None]:
    """Answers clients from `hot`, else with `handler`, and drains when the block ends."""
    settings, name = service.settings, service.name
    if settings.listen is None:
        raise missing("listen")
    tls, access_log = server_context(settings.web), AccessLog.configured(settings.web, name)
    server = Server(handler, settings, name, service.meter, shortcut=hot.answer, tls=tls, access_log=access_log)
    async with server.serving(listen(settings.listen)):
        yield
    hot.drain()
