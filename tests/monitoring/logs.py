"""Reads a run folder with TensorBoard's own loader, which purges as the server does."""

import html
import io
import re

from PIL import Image
from tensorboard.backend.event_processing.data_provider import MultiplexerDataProvider
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.context import RequestContext
from tensorboard.plugin_util import markdown_to_safe_html
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams import api_pb2
from tensorboard.plugins.hparams.backend_context import Context
from tensorboard.plugins.hparams.list_session_groups import Handler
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


def hparams_rows(logdir, sort_by=None):
    """The HParams table as TensorBoard's own plugin serves it: each row's name, then its cells and its metrics."""
    multiplexer = EventMultiplexer().AddRunsFromDirectory(str(logdir))
    multiplexer.Reload()
    server = TBContext(logdir=str(logdir), data_provider=MultiplexerDataProvider(multiplexer, str(logdir)))
    request = api_pb2.ListSessionGroupsRequest(allowed_statuses=api_pb2.Status.values(), slice_size=1000)
    if sort_by is not None:
        request.col_params.add(hparam=sort_by, order=api_pb2.ORDER_ASC)
    groups = Handler(RequestContext(), Context(server), "", request).run().session_groups
    return {
        group.name: {name: getattr(cell, cell.WhichOneof("kind")) for name, cell in group.hparams.items()}
        | {metric.name.tag: metric.value for metric in group.metric_values}
        for group in groups
    }
