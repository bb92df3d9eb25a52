"""The epiwidgets command, from the terminal to the page."""

import socket
import sys

import pytest
from harness.lab import jupyter_server, private_jupyter_environment
from harness.notebook import Notebook
from harness.output import Output

COMMAND = [sys.executable, "-m", "epiwidgets"]
CARELESS_SETTINGS = """
c.IdentityProvider.token = ""
c.LabApp.expose_app_in_browser = True
"""


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def test_the_course_opens_on_the_first_lesson(lab, tmp_path, port):
    environment = private_jupyter_environment(tmp_path)
    (tmp_path / "jupyter_config_dir").mkdir()
    (tmp_path / "jupyter_config_dir" / "jupyter_lab_config.py").write_text(CARELESS_SETTINGS)
    command = [*COMMAND, "open", tmp_path / "my lessons", "--no-browser", f"--port={port}"]
    with (
        jupyter_server(command, tmp_path, environment) as (url, token),
        lab.context.new_page() as page,
    ):
        assert page.request.get(f"{url}api/contents").status == 403
        notebook = Notebook(page)
        notebook.load(f"{url}?token={token}")
        notebook.wait_for_text("0. Start here")
        assert notebook.value("__import__('sys').prefix") == sys.prefix
        # By default the server drops the connection at 10 MiB.
        assert notebook.value(f"len('{'x' * 11 * 2**20}')") == 11 * 2**20
        assert int(notebook.value("__import__('os').environ['EPIWIDGETS_UPLOAD_LIMIT']")) > 1e8
        assert page.get_by_text("Jupyter news").count() == 0
        assert notebook.problems() == []


def test_the_app_is_the_explorer_alone(lab, tmp_path, port):
    command = [*COMMAND, "app", "--no-browser", f"--port={port}"]
    with (
        jupyter_server(command, tmp_path, private_jupyter_environment(tmp_path)) as (url, token),
        lab.context.new_page() as page,
    ):
        assert "login" in page.request.get(url, max_redirects=0).headers["location"]
        watcher = Notebook(page)
        page.goto(f"{url}?token={token}")
        app = Output(watcher, page.locator("body"))
        app.wait_for_charts()
        with app.changing():
            app.move_slider("β", 0.8)
        assert "import" not in app.text()
        assert watcher.console_errors == []
