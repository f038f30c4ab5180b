"""Reads a run folder with TensorBoard's own loader, which purges as the server does."""

import html
import io
import re

from PIL import Image
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.plugin_util import markdown_to_safe_html
from tensorboard.util.tensor_util import make_ndarray


class Log:
    def __init__(self, folder):
        self.events = EventAccumulator(str(folder), size_guidance={"tensors": 0})
        self.events.Reload()
        self.tags = {tag for tag in self.events.Tags()["tensors"] if self.events.Tensors(tag)}

    def steps(self, tag):
        return [event.step for event in self.events.Tensors(tag)]

    def arrays(self, tag):
        return [make_ndarray(event.tensor_proto) for event in self.events.Tensors(tag)]

    def values(self, tag):
        return [array.item() for array in self.arrays(tag)]

    def images(self, tag):
        return [Image.open(io.BytesIO(array[-1])).convert("RGB") for array in self.arrays(tag)]

    def tables(self, tag):
        """The cells of each two-column table, as a browser would show them."""
        pages = [markdown_to_safe_html(text) for text in self.values(tag)]
        cells = [[html.unescape(cell) for cell in re.findall("<td>([^<]*)</td>", page)] for page in pages]
        return [dict(zip(row[::2], row[1::2], strict=True)) for row in cells]

    def description(self, tag):
        return self.events.SummaryMetadata(tag).summary_description

    def plugin_content(self, tag):
        return self.events.SummaryMetadata(tag).plugin_data.content
