"""Every lesson in JupyterLab, as it opens and after Run All."""

import sys

from syllabus import LESSONS, each

MOST_MEGABYTES = 450  # what Binder guarantees
# ru_maxrss would start from the size of the server that the kernel was forked from.
PEAK_KILOBYTES = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


@each(LESSONS)
def test_lesson(lab, lesson):
    with lab.open_notebook(lesson.path) as notebook:
        notebook.wait_for_text("Contents")
        notebook.locator("mjx-container").first.wait_for(state="attached")
        assert notebook.problems() == []

        notebook.run_all()
        assert notebook.problems() == []
        notebook.wait_for_charts(2)
        notebook.settle()
        assert all(notebook.charts_drawn())
        assert notebook.problems() == []
        assert notebook.locator(".ew-error:visible").all_inner_texts() == []
        if sys.platform == "linux":
            assert notebook.value(PEAK_KILOBYTES) * 1024 / 1e6 < MOST_MEGABYTES
