"""A network's weights as the variables of a problem."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

import torch
from torch import Tensor, nn

from torchmocsop._checks import integer
from torchmocsop.problems.problem import Problem

Loss = Callable[..., Any]


class ModuleProblem(Problem):
    """Search a model's parameters for the best trade-offs between several losses.

    A point is the chosen parameters, flattened and joined. The model is evaluated in eval mode, and only `load` changes
    it. `initial` holds its present weights as (1, D); the optimizer starts from them unless it is given other points.

    Args:
        model: Any module.
        losses: A function of the model that returns M scalars, or a list of functions that return one each.
        parameters: Names of parameters or of submodules. By default the trainable parameters, or all if none is.
        radius: How far each weight may move from its present value: one number, or one per name in `parameters`.
        batches: Mini-batches, such as a `DataLoader`, gone through again and again. Each call of the problem takes one,
            for all its points, and passes it on as in `losses(model, batch)`.
        noisy: Whether the losses vary between calls. By default, whether there are `batches`.
        chunk_size: Most points that `vmap` evaluates at once.
        name: For logs and checkpoints. By default the model's class.
    """

    initial: Tensor

    def __init__(
        self,
        model: nn.Module,
        losses: Loss | Sequence[Loss],
        *,
        parameters: str | Iterable[str] | None = None,
        radius: float | Mapping[str, float] = 1.0,
        batches: Iterable[Any] | None = None,
        noisy: bool | None = None,
        chunk_size: int = 32,
        name: str | None = None,
    ) -> None:
        if not isinstance(model, nn.Module):
            raise TypeError(f"model must be a torch.nn.Module, got {model!r:.80}")
        chunk_size = integer(chunk_size, "chunk_size", least=1)
        scorer, feed = _Scorer(model, losses), _Feed(batches)
        radii = _radii(model, parameters, radius)
        weights = {key: model.get_parameter(key).detach() for key in radii}
        centre = torch.cat([weight.flatten().cpu().double() for weight in weights.values()])
        if not centre.isfinite().all():
            raise ValueError(f"the model's parameters must be finite, got {centre[~centre.isfinite()][0]}")
        reach = torch.cat([centre.new_full((weight.numel(),), radii[key]) for key, weight in weights.items()])
        with torch.no_grad(), _eval_mode(scorer):
            n_obj = len(scorer(*feed.take()))
        noisy = batches is not None if noisy is None else noisy
        super().__init__(
            bounds=(centre - reach, centre + reach), n_obj=n_obj, noisy=noisy, name=name or type(model).__name__
        )
        self.initial = centre.unsqueeze(0)
        self._scorer, self._feed, self._chunk_size = scorer, feed, chunk_size
        self._shapes = {key: weight.shape for key, weight in weights.items()}
        self._vmap_works = True

    @property
    def model(self) -> nn.Module:
        return self._scorer.model

    def forward(self, x: Tensor) -> Tensor:
        """The losses (n, M) of the model with each row of x (n, D) as its weights."""
        self._check_input(x)
        rows, batch = x.reshape(-1, self.n_var), self._feed.take()
        with _eval_mode(self._scorer):
            chunks = [self._evaluate(chunk, batch) for chunk in rows.split(self._chunk_size) if len(chunk)]
        return (torch.cat(chunks) if chunks else x.new_empty(0)).reshape(*x.shape[:-1], self.n_obj)

    def load(self, x: Tensor, model: nn.Module | None = None) -> nn.Module:
        """Write one point (D,), such as `result.x[i]`, into `model` or else the problem's own, and return it."""
        x, model = torch.as_tensor(x), self.model if model is None else model
        if x.shape != (self.n_var,):
            raise ValueError(f"x must be one point of shape ({self.n_var},), got {tuple(x.shape)}")
        targets = dict(model.named_parameters(remove_duplicate=False))
        for key, shape in self._shapes.items():
            if key not in targets or targets[key].shape != shape:
                found = tuple(targets[key].shape) if key in targets else "none"
                raise ValueError(f"model must have a parameter {key!r} of shape {tuple(shape)}, got {found}")
        with torch.no_grad():
            for key, weight in self._weights(x).items():
                targets[key].copy_(weight)
        return model

    def _weights(self, point: Tensor) -> dict[str, Tensor]:
        parts = point.split([shape.numel() for shape in self._shapes.values()])
        return {key: part.reshape(shape) for (key, shape), part in zip(self._shapes.items(), parts, strict=True)}

    def _evaluate(self, rows: Tensor, batch: tuple[Any, ...]) -> Tensor:
        def losses_at(point: Tensor) -> Tensor:
            weights = self._weights(point).items()
            swapped = {f"model.{key}": weight.to(self.model.get_parameter(key)) for key, weight in weights}
            losses: Tensor = torch.func.functional_call(self._scorer, swapped, batch)
            return losses

        if self._vmap_works:
            try:
                # With the same random numbers, such as a sample of the data, the points' losses are comparable.
                together: Tensor = torch.func.vmap(losses_at, randomness="same")(rows)
                return together
            except torch.OutOfMemoryError:
                raise
            except (RuntimeError, TypeError, ValueError):
                # A fault of the losses themselves is raised again by the loop, with a plainer traceback.
                pass
        one_by_one = torch.stack([losses_at(point) for point in rows])
        self._vmap_works = False
        return one_by_one


class _Scorer(nn.Module):
    """The losses as a module around the model, so that `functional_call` covers whatever they do with it."""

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


class _Feed:
    """Goes through the mini-batches again and again."""

    def __init__(self, batches: Iterable[Any] | None) -> None:
        if batches is not None and not isinstance(batches, Iterable):
            raise TypeError(f"batches must be iterable, such as a list or a DataLoader, got {batches!r:.80}")
        self._batches = batches
        self._remaining: Iterator[Any] = iter(())

    def take(self) -> tuple[Any, ...]:
        """The arguments of the losses after the model: the next batch, if there are any."""
        if self._batches is None:
            return ()
        for batch in self._remaining:
            return (batch,)
        self._remaining = iter(self._batches)
        for batch in self._remaining:
            return (batch,)
        raise ValueError("batches must be endless or start again when iterated, but it has no batch left")

    def __reduce__(self) -> tuple[Any, ...]:
        # A DataLoader can be pickled, but its iterator cannot.
        return _Feed, (self._batches,)


@contextmanager
def _eval_mode(module: nn.Module) -> Iterator[None]:
    training = [part for part in module.modules() if part.training]
    for part in training:
        part.training = False
    try:
        yield
    finally:
        for part in training:
            part.training = True


def _radii(model: nn.Module, parameters: str | Iterable[str] | None, radius: Any) -> dict[str, float]:
    """The radius of each chosen parameter, in the model's order. A tied parameter is there once, by its first name."""
    named = model.named_parameters(remove_duplicate=False)
    aliases = {key: weight for key, weight in named if weight.is_floating_point()}
    if parameters is not None:
        names = [parameters] if isinstance(parameters, str) else list(parameters)
    elif isinstance(radius, Mapping):
        names = list(radius)
    else:
        names = [key for key, weight in aliases.items() if weight.requires_grad] or list(aliases)
    if not names:
        raise ValueError(f"there must be a parameter to search, got none in {type(model).__name__}")
    if isinstance(radius, Mapping) and set(radius) != set(names):
        raise ValueError(f"radius must have the names in parameters, {names!r:.200}, got {list(radius)!r:.200}")
    by_identity = {}
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"parameters must be names, got {type(name).__name__}")
        matches = [weight for key, weight in aliases.items() if key == name or key.startswith(f"{name}.")]
        if not matches:
            raise ValueError(f"parameters must name parts of the model, such as {list(aliases)[:4]}, got {name!r}")
        reach = radius[name] if isinstance(radius, Mapping) else radius
        if isinstance(reach, bool) or not isinstance(reach, Real) or not 0 < float(reach) < math.inf:
            raise ValueError(f"radius must be a positive, finite number, got {reach!r:.80}")
        by_identity.update({id(weight): float(reach) for weight in matches})
    return {key: by_identity[id(weight)] for key, weight in model.named_parameters() if id(weight) in by_identity}
