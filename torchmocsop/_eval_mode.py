"""Holding a user's modules in eval mode, and leaving them as they were."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from torch import nn

_RECURRENT = {nn.RNN.forward, nn.LSTM.forward, nn.GRU.forward}


@contextmanager
def eval_mode(modules: Iterable[nn.Module], *, with_graph: bool) -> Iterator[None]:
    """Attributes are set directly: an overridden train() may change weights, as when adapters are merged."""
    changes = [
        (part, name, old, new)
        for module in modules
        for part in module.modules()
        for name, new in (_differentiable(part) if with_graph else {"training": False}).items()
        if (old := getattr(part, name)) != new
    ]
    try:
        for part, name, _, new in changes:
            setattr(part, name, new)
        yield
    finally:
        for part, name, old, _ in changes:
            setattr(part, name, old)


def _differentiable(part: nn.Module) -> dict[str, object]:
    """The attributes with which it gives the values of eval mode, and a gradient."""
    if isinstance(part, nn.RNNBase) and type(part).forward in _RECURRENT:
        # cuDNN has no backward pass in eval mode. Without dropout, both modes give the same values.
        return {"training": True, "dropout": 0.0}
    if isinstance(part, nn.Embedding | nn.EmbeddingBag):  # The weights' gradients are joined into one dense row.
        return {"training": False, "sparse": False}
    return {"training": False}
