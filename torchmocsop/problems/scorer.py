"""A user's losses of a model, as one vector."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import torch
from torch import Tensor, nn

from torchmocsop._checks import shown

Loss = Callable[..., Any]


class Scorer(nn.Module):
    """The losses as a module around the model, so that `functional_call` covers whatever they do with it."""

    vmap_works = True

    def __init__(self, model: nn.Module, losses: Loss | Sequence[Loss]) -> None:
        super().__init__()
        self.model = model
        self._losses = list(losses) if isinstance(losses, Sequence) else [losses]
        if not self._losses or not all(map(callable, self._losses)):
            raise TypeError(f"losses must be a function of the model or a list of them, got {losses!r:.80}")

    def forward(self, *batch: Any) -> Tensor:
        outputs = [loss(self.model, *batch) for loss in self._losses]
        values = outputs[0] if len(outputs) == 1 else outputs
        if isinstance(values, Tensor) and values.ndim <= 1:
            return values.reshape(-1)
        scalars = list(values) if isinstance(values, list | tuple) else [values]
        for value in scalars:
            if not (isinstance(value, Real) or (isinstance(value, Tensor) and value.numel() == 1)):
                found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else f"{value!r:.80}"
                raise ValueError(f"losses must return one scalar per objective, got {found}")
        device = next(self.model.parameters()).device
        return torch.stack([torch.as_tensor(value, device=device).reshape(()) for value in scalars])


def validation_scorer(training: Scorer, validation: Any, takes_batches: bool) -> Scorer:
    """From functions of the model, or from batches for the `training` losses."""
    is_list = isinstance(validation, list | tuple)
    if callable(validation) or (is_list and validation and all(map(callable, validation))):
        return Scorer(training.model, validation)
    # These would fall apart into rows or keys, or be used up by the first call.
    is_unfit = isinstance(validation, Tensor | tuple | Mapping | Iterator | str)
    if is_unfit or not isinstance(validation, Iterable):
        raise TypeError(
            "validation must be a function of the model, or batches in a list or a DataLoader, "
            f"such as [batch], got {shown(validation)}"
        )
    if not takes_batches:
        raise ValueError("validation must be a function of the model, as the losses take no batches, got batches")
    return Scorer(training.model, partial(_mean_losses, training, validation))


def _mean_losses(scorer: Scorer, batches: Iterable[Any], model: nn.Module) -> Tensor:
    losses = [scorer(batch) for batch in batches]
    if not losses:
        raise ValueError("validation must have a batch, got none")
    return torch.stack(losses).mean(0)
