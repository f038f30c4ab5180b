"""A writer of TensorBoard event files."""

import io
import json
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import HistogramProto, Summary, SummaryMetadata
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.hparams import api_pb2, plugin_data_pb2
from tensorboard.plugins.hparams import metadata as hparams_metadata
from tensorboard.plugins.mesh import metadata as mesh_metadata
from tensorboard.plugins.mesh.plugin_data_pb2 import MeshPluginData
from tensorboard.summary.writer.record_writer import RecordWriter
from tensorboard.util.tensor_util import make_tensor_proto

from torchmocsop._text import markdown, printable
from torchmocsop.monitoring.hparams import cell_type

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Chart = str | tuple[str, str, str]
"""A regular expression for the tags of a line chart, or the tags (value, lower, upper) of a line with a band."""

_HISTOGRAM_BINS = 30


class EventWriter:
    """Appends events to a new file in `log_dir`. TensorBoard forgets earlier events from `purge_step` on.

    Unlike torch's `SummaryWriter` it has no thread and keeps no file open: an event is readable as soon as its call
    returns, a full disk raises `OSError` in the caller, and there is nothing to flush or close.
    """

    def __init__(self, log_dir: str | PathLike[str], purge_step: int | None = None, *, suffix: str = "") -> None:
        folder = Path(log_dir).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        # Readers take a folder's files in the order of their names, so two writers in one second must still sort.
        seconds, nanoseconds = divmod(time.time_ns(), 10**9)
        self._path = folder / f"events.out.tfevents.{seconds:010d}.{nanoseconds:09d}{suffix}"
        self._described: set[str] = set()
        try:
            self._write(file_version="brain.Event:2")
        except OSError:
            # A caller that keeps trying on a full disk must not leave an empty file each time.
            self._path.unlink(missing_ok=True)
            raise
        if purge_step is not None:
            # TensorBoard takes a folder's first START for the beginning and purges only on later ones.
            for _ in range(2):
                self._write(step=purge_step, session_log=SessionLog(status=SessionLog.START))

    def scalars(
        self, values: Mapping[str, float | None], step: int, descriptions: Mapping[str, str] | None = None
    ) -> None:
        """One point on each tag's curve; None and non-finite values are left out. Descriptions are Markdown."""
        entries = []
        for tag, value in values.items():
            if value is None or not abs(value) <= float(np.finfo(np.float32).max):
                continue
            entry = Summary.Value(tag=printable(tag), simple_value=value)
            if descriptions and tag in descriptions and tag not in self._described:
                entry.metadata.summary_description = descriptions[tag]
                entry.metadata.plugin_data.plugin_name = "scalars"
                self._described.add(tag)
            entries.append(entry)
        self._summarize(entries, step)

    def histogram(self, tag: str, values: ArrayLike, step: int) -> None:
        """The distribution of the finite values; nothing is written if there are none."""
        data = np.asarray(values, dtype=np.float64).ravel()
        data = data[np.isfinite(data)]
        if not data.size:
            return
        low, high = data.min(), data.max()
        edges = np.unique(np.linspace(low, high, _HISTOGRAM_BINS + 1)[1:])
        counts = np.bincount(np.searchsorted(edges, data), minlength=len(edges))
        histogram = HistogramProto(
            min=low,
            max=high,
            num=data.size,
            sum=data.sum(),
            sum_squares=data @ data,
            bucket_limit=edges.tolist(),
            bucket=counts.tolist(),
        )
        self._summarize([Summary.Value(tag=printable(tag), histo=histogram)], step)

    def figure(self, tag: str, figure: "Figure", step: int) -> None:
        """A matplotlib figure, as a PNG image."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        with warnings.catch_warnings():
            # A character that no installed font has is drawn as a box, which is no reason to interrupt a run's output.
            warnings.filterwarnings("ignore", message="Glyph .* missing from|Matplotlib currently does not support")
            pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
        # A palette makes the file several times smaller, and with it the time to compress and checksum it.
        picture = Image.frombytes("RGBA", (width, height), pixels).convert("RGB")
        picture = picture.quantize(method=Image.Quantize.FASTOCTREE)
        # Quantising averages the white background with its neighbours, which would show as a grey box.
        picture.putpalette([255 if level > 248 else level for level in picture.getpalette() or []])
        buffer = io.BytesIO()
        picture.save(buffer, format="png", compress_level=3)
        image = Summary.Image(height=height, width=width, colorspace=3, encoded_image_string=buffer.getvalue())
        self._summarize([Summary.Value(tag=printable(tag), image=image)], step)

    def point_cloud(self, tag: str, points: ArrayLike, colors: ArrayLike, step: int, scene: Mapping[str, Any]) -> None:
        """Points (n, 3) with RGB colours (n, 3) from 0 to 255, for the Mesh dashboard. Keep n fixed for a tag.

        `scene` sets up three.js's camera and material.
        """
        tag = printable(tag)
        parts = {MeshPluginData.VERTEX: points, MeshPluginData.COLOR: colors}
        components = mesh_metadata.get_components_bitmask(list(parts))
        config = json.dumps(scene)
        entries = []
        for content, values in parts.items():
            array = np.asarray(values, dtype=np.float32)[None]
            metadata = mesh_metadata.create_summary_metadata(
                tag, None, content, components, array.shape, json_config=config
            )
            name = mesh_metadata.get_instance_name(tag, content)
            entries.append(Summary.Value(tag=name, tensor=make_tensor_proto(array), metadata=metadata))
        self._summarize(entries, step)

    def text(self, tag: str, text: str, step: int = 0) -> None:
        """Markdown. Pass whatever a user wrote through `torchmocsop._text.markdown` first, or use `table`."""
        self._plugin_string("text", printable(tag), text.encode(), step)

    def table(self, tag: str, header: Sequence[object], rows: Iterable[Sequence[object]], step: int = 0) -> None:
        """A table in the Text dashboard, whose cells are shown exactly as given."""
        lines = ["| " + " | ".join(map(markdown, row)) + " |" for row in (header, *rows)]
        lines.insert(1, "|" + " --- |" * len(header))
        self.text(tag, "\n".join(lines), step)

    def layout(self, categories: Mapping[str, Mapping[str, Chart]]) -> None:
        """The Custom Scalars dashboard: charts by title within categories by title, in the order given."""
        layout = layout_pb2.Layout()
        for category_title, charts in categories.items():
            category = layout.category.add(title=printable(category_title))
            for title, tags in charts.items():
                chart = category.chart.add(title=printable(title))
                if isinstance(tags, str):
                    chart.multiline.tag.append(tags)
                else:
                    chart.margin.series.add(value=tags[0], lower=tags[1], upper=tags[2])
        self._plugin_string("custom_scalars", "custom_scalars__config__", layout.SerializeToString(), 0)

    def hparams(self, values: Mapping[str, object]) -> None:
        """Make this folder a row of the HParams dashboard. Its metrics are the last values of its scalars.

        No list of columns is written: TensorBoard would apply one folder's list to all the folders that it shows. Nor
        is a name: rows of one name are averaged, and without one a row is named by its path.
        """
        start = plugin_data_pb2.SessionStartInfo(start_time_secs=time.time())
        for key, value in values.items():
            cell = start.hparams[printable(key)]
            if cell_type(value) is bool:
                cell.bool_value = value
            elif cell_type(value) is float:
                cell.number_value = value
            else:
                cell.string_value = printable(value)
        self._hparams_record(hparams_metadata.SESSION_START_INFO_TAG, session_start_info=start)

    def end_session(self, *, failed: bool = False) -> None:
        """Give this folder's row in the HParams dashboard its final status."""
        status = api_pb2.STATUS_FAILURE if failed else api_pb2.STATUS_SUCCESS
        end = plugin_data_pb2.SessionEndInfo(status=status, end_time_secs=time.time())
        self._hparams_record(hparams_metadata.SESSION_END_INFO_TAG, session_end_info=end)

    def _hparams_record(self, tag: str, **content: Any) -> None:
        metadata = hparams_metadata.create_summary_metadata(plugin_data_pb2.HParamsPluginData(**content))
        self._summarize([Summary.Value(tag=tag, metadata=metadata, tensor=hparams_metadata.NULL_TENSOR)], 0)

    def _plugin_string(self, plugin: str, tag: str, content: bytes, step: int) -> None:
        metadata = SummaryMetadata(plugin_data=SummaryMetadata.PluginData(plugin_name=plugin))
        tensor = make_tensor_proto(np.array(content, dtype=object))
        self._summarize([Summary.Value(tag=tag, metadata=metadata, tensor=tensor)], step)

    def _summarize(self, entries: list[Any], step: int) -> None:
        self._write(step=step, summary=Summary(value=entries))

    def _write(self, **content: Any) -> None:
        with self._path.open("ab") as file:
            RecordWriter(file).write(Event(wall_time=time.time(), **content).SerializeToString())
