"""A Jupyter server extension for smooth drags and large uploads.

``epiwidgets`` switches it on for its own server. For any other, ``binder/epiwidgets.json`` does.
"""

import os
from typing import Any

from jupyter_server.serverapp import ServerApp
from jupyter_server.services.kernels.connection.channels import ZMQChannelsWebsocketConnection

UPLOAD_LIMIT = 128 * 2**20


class PromptConnection(ZMQChannelsWebsocketConnection):
    """Sends each message at once; TCP would hold small ones back, and drags would stutter."""

    def connect(self) -> Any:
        self.websocket_handler.set_nodelay(True)
        return super().connect()


def tune(settings: dict[str, Any]) -> None:
    """Change a server's Tornado settings, and tell its future kernels the upload limit."""
    if settings.get("kernel_websocket_connection_class") in (None, ZMQChannelsWebsocketConnection):
        settings["kernel_websocket_connection_class"] = PromptConnection
    limit = settings.setdefault("websocket_max_message_size", UPLOAD_LIMIT)
    os.environ["EPIWIDGETS_UPLOAD_LIMIT"] = str(limit)


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: ServerApp) -> None:
    tune(server.web_app.settings)
