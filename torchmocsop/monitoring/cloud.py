"""A front of three objectives as a point cloud, which TensorBoard's Mesh dashboard lets the user rotate."""

import numpy as np
from matplotlib.colors import to_rgb

from torchmocsop.monitoring.drawing import ASPIRATION_COLOR, FRONT_COLOR, HIGHLIGHT_COLOR, TRUE_FRONT_COLOR
from torchmocsop.monitoring.framing import Array, inside, sample_rows, to_unit

_CLOUD_POINTS = 1000
_AXIS_POINTS = 60
_AXIS_COLORS = ("#d93025", "#188038", "#9334e6")
# The canvas is as tall as the window is wide, so the camera aims below the cube to keep it on the first screen.
SCENE = {
    "camera": {"cls": "PerspectiveCamera", "fov": 40, "position": [2.6, 1.2, 2.8], "lookAt": [0, -0.8, 0]},
    "material": {"cls": "PointsMaterial", "size": 0.06},
}


def cloud(true_front: Array, front: Array, winners: Array, aspirations: Array, limits: Array) -> tuple[Array, Array]:
    """Points and colours in a cube around the origin, with dotted axes, padded to a size that never changes."""
    layers = {TRUE_FRONT_COLOR: true_front, FRONT_COLOR: front, HIGHLIGHT_COLOR: winners}
    if len(aspirations):
        layers[ASPIRATION_COLOR] = aspirations
    parts = {
        color: to_unit(sample_rows(points[inside(points, limits)], _CLOUD_POINTS), limits)
        for color, points in layers.items()
    }
    for color, direction in zip(_AXIS_COLORS, np.eye(3), strict=True):
        parts[color] = np.linspace(0, 1, _AXIS_POINTS)[:, None] * direction
    points = np.concatenate(list(parts.values()))
    colors = np.concatenate([np.tile(to_rgb(color), (len(part), 1)) for color, part in parts.items()])
    rows = np.minimum(np.arange(len(layers) * _CLOUD_POINTS + 3 * _AXIS_POINTS), len(points) - 1)
    # In three.js the second coordinate points up, where the picture has the third objective.
    return points[rows][:, [1, 2, 0]] - 0.5, np.round(255 * colors[rows])
