import html
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from tensorboard.plugin_util import markdown_to_safe_html

from torchmocsop._text import csv_cell, markdown, printable


@given(st.text("ab1 .-+=$_*`<>/&;#|\\[]()!~:é精", min_size=1).map(str.strip).filter(bool))
@example("<b>bold</b>")
@example("![x](y.png) [z](w)")
@example("__init__ | a &amp; b")
@example("1. first")
@example("- item")
@example("# title")
def test_tensorboard_renders_escaped_text_as_itself(text):
    paragraph = re.fullmatch(r"<p>([^<]*)</p>", markdown_to_safe_html(markdown(text)))
    assert html.unescape(paragraph[1]) == text
    cells = re.findall(r"<td>([^<]*)</td>", markdown_to_safe_html(f"| a | b |\n| - | - |\n| {markdown(text)} | c |"))
    assert [html.unescape(cell) for cell in cells] == [text, "c"]


def test_printable_changes_only_what_cannot_be_shown():
    assert printable("$a_b/<c> é精") == "$a_b/<c> é精"
    assert printable("a\nb\x1b[0m\ud800") == r"a\nb\x1b[0m\ud800"


@pytest.mark.parametrize("text", ["=1+1", "+cmd", "-a", "@SUM(A1)", "\t=1", "\r=1", "  =1", "-1+1"])
def test_a_formula_becomes_text(text):
    assert csv_cell(text) == "'" + text


@pytest.mark.parametrize("value", ["loss", "a=b", "", "-1.5e-3", -2, -0.5, float("-inf"), None, (3, 3)])
def test_other_cells_are_unchanged(value):
    assert csv_cell(value) == str(value)
