"""A network's weights as the variables of a problem."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from numbers import Real
from typing import Any

import torch
from torch import Tensor, nn

from torchmocsop._checks import integer, shown
from torchmocsop._eval_mode import eval_mode
from torchmocsop.algorithm.descent.trainers import TrainingOptions
from torchmocsop.problems.batches import Batches
from torchmocsop.problems.problem import Problem
from torchmocsop.problems.scorer import Loss, Scorer, validation_scorer

_Feed, _Scorer = Batches, Scorer  # their names in older pickles


class ModuleProblem(Problem):
    """Search a model's parameters for the best trade-offs between several losses.

    A point is the chosen parameters, flattened and joined. The model is evaluated in eval mode, and only `load` changes
    it. `initial` holds its present weights as (1, D); the optimizer starts from them unless it is given other points.
    With `gradients=True` it trains copies of them, on the `losses`. Points that require no grad get the `validation`
    losses, if there are any.

    Args:
        model: Any module.
        losses: A function of the model that returns M scalars, or a list of functions that return one each.
        parameters: Names of parameters or of submodules. By default the trainable parameters, or all if none is.
        radius: How far each weight may move from its present value: one number, or one per name in `parameters`.
        batches: Mini-batches, such as a `DataLoader`, gone through again and again. Each call of the problem takes one,
            for all its points, and passes it on as in `losses(model, batch)`.
        validation: What points are judged by, in place of the `losses`. Either functions of the model alone, which
            need no gradient, or more batches for the `losses`, all of which are averaged.
        learning_rate: AdamW's, before its slow decay. By default it is estimated as the training goes.
        weight_decay: AdamW's.
        noisy: Whether a point's values vary between calls. By default, whether they come from one of the `batches`.
        chunk_size: Most points that `vmap` evaluates at once.
        name: For logs and checkpoints. By default the model's class.
    """

    initial: Tensor
    training_options = TrainingOptions(learning_rate=None, weight_decay=0.1)
    _validators: tuple[Scorer, ...] = ()

    def __init__(
        self,
        model: nn.Module,
        losses: Loss | Sequence[Loss],
        *,
        parameters: str | Iterable[str] | None = None,
        radius: float | Mapping[str, float] = 1.0,
        batches: Iterable[Any] | None = None,
        validation: Loss | Iterable[Any] | None = None,
        learning_rate: float | None = None,
        weight_decay: float = training_options.weight_decay,
        noisy: bool | None = None,
        chunk_size: int = 32,
        name: str | None = None,
    ) -> None:
        if not isinstance(model, nn.Module):
            raise TypeError(f"model must be a torch.nn.Module, got {model!r:.80}")
        chunk_size = integer(chunk_size, "chunk_size", least=1)
        scorer, feed = Scorer(model, losses), Batches(batches)
        validator = None if validation is None else validation_scorer(scorer, validation, batches is not None)
        options = TrainingOptions(
            None if learning_rate is None else _finite(learning_rate, "learning_rate"),
            _finite(weight_decay, "weight_decay", may_be_zero=True),
        )
        radii = _radii(model, parameters, radius)
        weights = {key: model.get_parameter(key).detach() for key in radii}
        centre = torch.cat([weight.flatten().cpu().double() for weight in weights.values()])
        if not centre.isfinite().all():
            raise ValueError(f"the model's parameters must be finite, got {centre[~centre.isfinite()][0]}")
        reach = torch.cat([centre.new_full((weight.numel(),), radii[key]) for key, weight in weights.items()])
        with torch.no_grad(), eval_mode([scorer], with_graph=False):
            n_obj = len(scorer(*feed.take()))
            if validator is not None and (count := len(validator())) != n_obj:
                raise ValueError(f"validation must return {n_obj} scalars, one for each of the losses, got {count}")
        noisy = (batches is not None and validation is None) if noisy is None else noisy
        super().__init__(
            bounds=(centre - reach, centre + reach), n_obj=n_obj, noisy=noisy, name=name or type(model).__name__
        )
        if all(weight.dtype != torch.float64 for weight in weights.values()):  # which not every device has
            self.lower, self.upper = self.lower.float(), self.upper.float()
        self.initial, self.training_options = centre.unsqueeze(0), options
        # In a tuple, so that the model is not a submodule twice.
        self._validators = () if validator is None else (validator,)
        self._scorer, self._feed, self._chunk_size = scorer, feed, chunk_size
        self._shapes = {key: weight.shape for key, weight in weights.items()}

    @property
    def model(self) -> nn.Module:
        return self._scorer.model

    @property
    def batches(self) -> Batches:
        """The mini-batches, with the position that checkpoints store."""
        return self._feed

    def forward(self, x: Tensor) -> Tensor:
        """The losses (n, M) of the model with each row of x (n, D) as its weights."""
        self._check_input(x)
        is_judged = self._validators and not x.requires_grad
        scorer, batch = (self._validators[0], ()) if is_judged else (self._scorer, self._feed.take())
        rows = x.reshape(-1, self.n_var)
        attention = _unfused_attention() if x.requires_grad else nullcontext()
        with eval_mode([self._scorer], with_graph=x.requires_grad), attention:
            chunks = [self._evaluate(scorer, chunk, batch) for chunk in rows.split(self._chunk_size) if len(chunk)]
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

    def _evaluate(self, scorer: Scorer, rows: Tensor, batch: tuple[Any, ...]) -> Tensor:
        def losses_at(point: Tensor) -> Tensor:
            weights = self._weights(point).items()
            swapped = {f"model.{key}": weight.to(self.model.get_parameter(key)) for key, weight in weights}
            losses: Tensor = torch.func.functional_call(scorer, swapped, batch)
            return losses

        if scorer.vmap_works:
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
        scorer.vmap_works = False
        return one_by_one


@contextmanager
def _unfused_attention() -> Iterator[None]:
    """Under `vmap`, torch overlooks that weights require grad, and picks fused layers that have no gradient."""
    was_enabled = torch.backends.mha.get_fastpath_enabled()
    try:
        torch.backends.mha.set_fastpath_enabled(False)
        yield
    finally:
        torch.backends.mha.set_fastpath_enabled(was_enabled)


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
        by_identity.update(dict.fromkeys(map(id, matches), _finite(reach, "radius")))
    return {key: by_identity[id(weight)] for key, weight in model.named_parameters() if id(weight) in by_identity}


def _finite(value: Any, name: str, *, may_be_zero: bool = False) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and (0 < float(value) < math.inf or (may_be_zero and value == 0))):
        raise ValueError(f"{name} must be a positive, finite number{' or 0' * may_be_zero}, got {shown(value)}")
    return float(value)
