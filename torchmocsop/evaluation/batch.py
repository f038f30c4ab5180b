"""What the search asks to have evaluated, and the form in which it gets the answer."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.evaluation.values import widened


class Values(NamedTuple):
    """What is known of some points: (k, ...) as they come from a call, or (runs, k, ...) for the search."""

    f: Tensor
    g: Tensor
    gradient: Tensor | None = None  # of the search's descent loss

    @staticmethod
    def joined(parts: Sequence["Values"]) -> "Values":
        if len(parts) == 1:
            return parts[0]
        f, g, gradients = zip(*parts, strict=True)
        width = max(part.shape[-1] for part in g)
        gradient = None if any(part is None for part in gradients) else torch.cat(gradients, -2)
        return Values(torch.cat(f, -2), torch.cat([widened(part, width) for part in g], -2), gradient)

    def all_failed(self) -> bool:
        return bool((self.f.isnan().any(-1) | self.g.isnan().any(-1)).all())


class OpenBatch(NamedTuple):
    """The points that the search waits for. Objectives are in the user's signs here."""

    x: Tensor  # (runs, n, D)
    n_told: int  # the first points of every run, which have their values
    ahead: dict[int, tuple[Tensor, Tensor]]  # f and g that an executor has given, at point * runs + run
    loss: Callable[[Tensor, Tensor, Tensor], Tensor] | None  # of f, g and `rows`, if the search wants its gradient

    def rows(self, stop: int | None = None) -> Tensor:
        """Where the points from `n_told` to `stop` of every run are in the flattened batch."""
        runs, size = self.x.shape[:2]
        with torch.inference_mode(False):
            return torch.arange(runs * size, device=self.x.device).view(runs, size)[:, self.n_told : stop].flatten()

    def gradient(self, leaf: Tensor, f: Tensor, g: Tensor, rows: Tensor) -> Tensor | None:
        """The gradient of the loss at `leaf`; None if no graph leads there."""
        if self.loss is None or not (f.requires_grad or g.requires_grad):
            return None
        with torch.inference_mode(False), torch.enable_grad():
            loss = self.loss(f, g, rows).sum()
            # Unlike backward(), this leaves the .grad of the user's parameters alone.
            return torch.autograd.grad(loss, leaf, allow_unused=True)[0] if loss.requires_grad else None

    def by_run(self, chunks: Sequence[Values]) -> Values:
        """Consecutive chunks of rows, which are run after run, as (runs, k, ...)."""
        f, g, gradient = Values.joined(chunks)
        shape = (len(self.x), -1)
        return Values(
            f.unflatten(0, shape), g.unflatten(0, shape), None if gradient is None else gradient.unflatten(0, shape)
        )
