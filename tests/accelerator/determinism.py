"""Finding calls whose result would depend on the order in which a GPU's threads run.

The operations are those that `torch.use_deterministic_algorithms` lists. Most are harmless unless two elements go to
the same place, so the call's own indices and values decide.
"""

import torch
from simulated_gpu import Recording

NEVER = {"put", "histc", "bincount", "median", "kthvalue"}
ALONG_A_DIMENSION = {"scatter", "scatter_add", "scatter_reduce", "index_add", "index_copy", "index_reduce"}
BY_INDICES = {"index_put", "_index_put_impl"}


def depends_on_order(name, arguments):
    if name == "cumsum":
        return arguments[0].is_floating_point()
    if name in BY_INDICES:
        target, indices, source, *accumulates = arguments
        if any(accumulates[:1]):  # On CUDA it sorts the indices.
            return False
        chosen = tuple(slice(None) if index is None else index.cpu() for index in indices)
        places = _places(target)[chosen]
        return _clash(places, source.cpu().expand_as(places))
    if name not in ALONG_A_DIMENSION:
        return name in NEVER
    target, dim, index, source, *reduction = arguments
    if not torch.is_tensor(source) or reduction[:1] in (["amin"], ["amax"]):
        return False
    if name.startswith("index"):
        places, source = _places(target).index_select(dim, index.cpu()), source.cpu()
    else:
        places, source = _places(target).gather(dim, index.cpu()), source.cpu()[tuple(map(slice, index.shape))]
    if name in ("scatter", "index_copy"):
        return _clash(places, source)
    added = places[source != 0]
    return source.is_floating_point() and len(added.unique()) < len(added)


def _places(target):
    return torch.arange(target.numel()).view(target.shape)


def _clash(places, source):
    """Whether different values are written to one place."""
    places, order = places.flatten().sort()
    values = source.flatten()[order].double().nan_to_num()
    return bool(((places[1:] == places[:-1]) & (values[1:] != values[:-1])).any())


class OrderWatch(Recording):
    def __init__(self):
        super().__init__()
        self.found = set()

    def record(self, operation, arguments, keywords, output):
        name = operation.overloadpacket.__name__.removesuffix("_")
        if (
            arguments
            and torch.is_tensor(arguments[0])
            and not arguments[0].is_cpu
            and depends_on_order(name, arguments)
        ):
            self.found.add(name)
