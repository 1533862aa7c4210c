import io
import sys

import pytest

from nipype_tissue import _progress
from nipype_tissue._progress import display, showing, step


class Terminal(io.StringIO):
    def isatty(self):
        return True


@step("Counting heads")
def count(clock):
    for done in range(5):
        clock[0] = 60.0 * done
        display().count(done, 4, "heads")


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_the_bar_and_the_time_left(monkeypatch, terminal):
    clock = [0.0]
    monkeypatch.setattr(_progress, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    monkeypatch.setattr(sys, "stderr", screen := Terminal() if terminal else io.StringIO())
    with showing(True):
        count(clock)
    text = screen.getvalue()
    if terminal:
        assert f"[{'#' * 5:20}] 1 of 4 heads, about 3 min left" in text
        assert "3 of 4 heads, about 60 s left" in text
        assert text.endswith("\r\x1b[K")
    else:
        assert text == " 240.0 s  Counting heads\n"


def test_steps_are_silent_unless_they_are_shown(capsys):
    count([0])
    with showing(True), showing(False):
        count([0])
    assert capsys.readouterr() == ("", "")
