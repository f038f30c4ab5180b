"""The optimizer that users hold."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchmocsop import _checks as checks
from torchmocsop.algorithm.presets import DEFAULT_PRESET, Preset
from torchmocsop.evaluation.ask_tell import AskTell
from torchmocsop.result import Result
from torchmocsop.runtime import state_dict as stored_progress
from torchmocsop.runtime.assembly import assemble
from torchmocsop.runtime.diagnosis import warn_if_unguided
from torchmocsop.runtime.loop import Callback
from torchmocsop.snapshot import Snapshot
from torchmocsop.space.encoding import Variables
from torchmocsop.storage.files import PathLike, stamped
from torchmocsop.storage.folder import RunFolder
from torchmocsop.storage.migration import migrated_optimizer

__all__ = ["MOCSOPOptimizer"]

Numbers = Tensor | ArrayLike
Function = Callable[[Any], Any]


class MOCSOPOptimizer:
    """A competitive swarm optimizer for any number of objectives.

    Either give it an objective and call `run`, or evaluate its batches yourself::

        optimizer = MOCSOPOptimizer(bounds=(lower, upper), n_obj=2, seed=0)
        while optimizer.n_evals < 10_000:
            x = optimizer.ask()  # (n, D)
            optimizer.tell(objectives(x))  # (n, M)
        result = optimizer.result()

    Args:
        objective: A `Problem`, module or function from a batch of n points to f (n, M), `(f, g)` or `(f, g, h)`, where
            `g <= 0` and `h = 0` are feasible; or a list of them, one per objective; or a problem of pymoo or BoTorch.
            f, g and h may be dicts of named columns. A row with NaN is a failed evaluation. None means ask/tell only.
        bounds: `(lower, upper)`, each of length D. Equal bounds fix a variable. A problem brings its own.
        variables: In place of `bounds`: `Float`, `Int`, `Choice` and `Binary`. With a dict of them a batch is a dict of
            tensors, (n,) or (n, *size); with a list it is one tensor (n, D). A `Choice` comes as its index.
        n_obj: M. A problem brings its own, and so does a list of objectives, of their names or of directions.
        maximize: A bool, "max" or "min": one, a list, or a dict that also names the objectives. By default all are
            minimised. Everything that you pass or get back keeps your signs.
        equality_tol: How far from 0 `h` may be: one number, or one per equality.
        aspirations: Points (A, M) or dicts by name, reachable or not. The search keeps to the front near them.
        aspiration_width: The size of each such part, as a share of the front.
        pop_size: N, kept exactly. By default the paper's for this M, or else 100 to 210.
        preset: "adaptive", "paper" (the published algorithm) or a `Preset`.
        runs: Independent runs advanced together. A batch has equally many rows of each, run after run.
        seed: Seeds the optimizer's own generator. None picks one, which `Result.seed` reports.
        device: By default that of the objective if it is on an accelerator, else CUDA if there is one, else the CPU.
        dtype: float32 or float64; by default torch's.
        compile: Fuse the search with Inductor, the compiler of `torch.compile`. Your objective is never compiled.
        gradients: Also use the objective's gradients.
        noisy: Re-evaluate the archive every generation, so that a lucky value cannot stay. By default a problem's own.
        batch_size: Most rows per call of the objective.
        initial: Starting points `x`: rows, dicts or a `Result`. With `(x, f)`, `(x, f, g)` or `(x, f, g, h)` they
            are not evaluated again.
        keep_best: Make results the best of everything evaluated, with at most this many points per run (True: 10,000).
        log_dir: The run folder, for TensorBoard events, checkpoints and the front. It must not hold a run already.
        resume: Carry on from the checkpoint in `log_dir`, or start afresh if there is none.
        checkpoint_interval: Seconds between checkpoints. By default it grows from 1 to 30.
        callbacks: Called with a `Snapshot` after each generation. Returning True stops `run`.
        objective_names: For logs, plots and CSV files.
        reference_point: For the hypervolume.
        pareto_front: The true front (k, M), for IGD. By default a problem's own.
        metadata: Your own notes, which JSON must be able to hold. They are kept in the run folder and the result.
        distributed: Under torchrun, share the evaluations among all ranks. Only rank 0 writes and calls callbacks.
    """

    __module__ = "torchmocsop"

    def __init__(
        self,
        objective: Function | Sequence[Function] | torch.nn.ModuleList | object = None,
        *,
        bounds: tuple[Numbers, Numbers] | Numbers | None = None,
        variables: Variables | None = None,
        n_obj: int | None = None,
        maximize: bool | str | Sequence[bool | str] | Mapping[str, bool | str] | None = None,
        equality_tol: float | Sequence[float] = 1e-4,
        aspirations: Numbers | Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
        aspiration_width: float = 0.1,
        pop_size: int | None = None,
        preset: str | Preset = DEFAULT_PRESET,
        runs: int = 1,
        seed: int | None = None,
        device: torch.device | str | int | None = None,
        dtype: torch.dtype | None = None,
        compile: bool = False,
        gradients: bool = False,
        noisy: bool | None = None,
        batch_size: int | None = None,
        initial: Numbers | Result | Mapping[str, Any] | Sequence[Any] | None = None,
        keep_best: int | bool | None = None,
        log_dir: PathLike | None = None,
        resume: bool = False,
        checkpoint_interval: float | None = None,
        callbacks: Callback | Iterable[Callback] | None = None,
        objective_names: Sequence[str] | None = None,
        reference_point: Numbers | None = None,
        pareto_front: Numbers | None = None,
        metadata: Mapping[str, Any] | None = None,
        distributed: bool = False,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        self._optimization, self._reporter, self._loop, self._given = assemble(given)
        self._ask_tell = AskTell(self._optimization.reader)

    def ask(self) -> Any:
        """The points to evaluate next: (n, D), or a dict of tensors for a dict of variables. Until `tell`, the same.

        n may vary. With `gradients=True` some batches require grad: compute their values with torch, for `tell` to
        differentiate. Raises RuntimeError once a finite space is used up, which `stop_requested` tells beforehand.
        """
        self._loop.begin_work()
        self._loop.settle()
        self._loop.require_points()
        self._optimization.progress = self._optimization.progress._replace(asked=True)
        with torch.inference_mode(False), torch.enable_grad():
            x, encoding = self._ask_tell.points(self._optimization.open_batch()), self._optimization.settings.encoding
            return x if encoding is None else encoding.batch(encoding.rows(x))

    def tell(self, f: Numbers | Mapping[str, Numbers], g: Numbers | None = None, h: Numbers | None = None) -> None:
        """Give the asked points' objectives (n, M), and any constraints and equalities. If refused, tell them again."""
        if not self._optimization.progress.asked:
            raise RuntimeError("tell() must follow ask(), but no batch is waiting for values: call ask() first")
        self._loop.accept(self._ask_tell.values(self._optimization.open_batch(), f, g, h))

    def step(self) -> Snapshot:
        """Evaluate batches until one more generation is finished, and return a view of its end."""
        self._loop.step()
        return self._reporter.snapshot()

    def run(
        self,
        max_evals: int | None = None,
        *,
        max_time: float | None = None,
        tol: float | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Search until a limit is reached or a callback returns True. It may be called again, also after an error.

        With `log_dir` it saves however it ends, Ctrl-C and SIGTERM included.

        Args:
            max_evals: Evaluations per run, counted from the optimizer's start and spent exactly.
            max_time: Seconds from now. A call of the objective that is under way is finished first.
            tol: Also stop once the front has ceased to improve by this share of its hypervolume, such as 1e-3.
            progress: Whether to show a bar; by default, only on a terminal.
        """
        is_limited = any(limit is not None for limit in (max_evals, max_time, tol, self._optimization.points_left()))
        if not is_limited and not self._loop.callbacks:
            raise ValueError("run() needs max_evals, max_time, tol or a callback that stops it, got none of them")
        self._loop.run(
            None if max_evals is None else checks.integer(max_evals, "max_evals", 0),
            None if max_time is None else checks.seconds(max_time, "max_time"),
            None if tol is None else checks.share(tol, "tol"),
            None if progress is None else checks.flag(progress, "progress"),
        )
        return self.result()

    def result(self) -> Result:
        """The best points so far, those of an unfinished batch included. The search is not affected."""
        result = self._reporter.result()
        warn_if_unguided(result, is_blurred=self._optimization.reader.loses_precision)
        return result

    def save(self) -> None:
        """Bring the run folder up to date, as `run` does when it ends. Call it after a loop of ask/tell or `step`."""
        self._loop.save()

    def state_dict(self) -> dict[str, Any]:
        """All progress, the generator and an open batch included, as primitives and copies on the CPU."""
        return stored_progress.dump(self._optimization)

    def load_state_dict(self, state_dict: Mapping[str, Any]) -> None:
        """Carry on from a `state_dict()` or a run folder's checkpoint. One that does not fit changes nothing."""
        self._reporter.load(state_dict, "state_dict")

    @property
    def positions(self) -> Tensor:
        """A copy of the swarm, (runs, N, D)."""
        return self._reporter.snapshot().positions

    @property
    def velocities(self) -> Tensor:
        """A copy of the swarm's velocities, (runs, N, D)."""
        return self._reporter.snapshot().velocities

    @property
    def archive_x(self) -> Tensor:
        """A copy of the archive, (runs, N, D). It has fewer rows until the first batch is complete."""
        return self._reporter.snapshot().archive_x

    @property
    def archive_f(self) -> Tensor:
        """A copy of the archive's objectives, (runs, N, M)."""
        return self._reporter.snapshot().archive_f

    @property
    def generation(self) -> int:
        """Finished generations. The starting batch is not one."""
        return self._optimization.progress.state.generation

    @property
    def n_evals(self) -> int:
        """Evaluations so far, per run."""
        return self._optimization.progress.n_evals

    @property
    def n_grad_evals(self) -> int:
        """Those of `n_evals` that were also sent backward."""
        return self._optimization.progress.n_grad_evals

    @property
    def n_failed(self) -> int:
        """Evaluations that gave NaN, summed over the runs."""
        return int(self._optimization.progress.n_failed.sum())

    @property
    def stop_requested(self) -> bool:
        """Whether a callback returned True after the latest generation or the space is used up, for your own loops."""
        return self._loop.stop_requested or self._optimization.is_exhausted

    @property
    def pop_size(self) -> int:
        return self._optimization.settings.pop_size

    @property
    def device(self) -> torch.device:
        return self._optimization.settings.lower.device

    @property
    def dtype(self) -> torch.dtype:
        return self._optimization.settings.lower.dtype

    def __repr__(self) -> str:
        described = self._optimization.settings.describe(self._optimization.progress.seed)
        shown = ("objective", "n_var", "n_obj", "pop_size", "preset", "runs", "seed", "device")
        return f"MOCSOPOptimizer({', '.join(f'{name}={described[name]!r}' for name in shown)}, n_evals={self.n_evals})"

    def __getstate__(self) -> dict[str, Any]:
        if self._loop.ranks is not None:
            raise TypeError("a distributed optimizer cannot be pickled; save its state_dict()")
        reporter, folder = self._reporter, self._reporter.folder
        given = self._optimization.settings.arguments() | self._given | {"metadata": reporter.metadata}
        where = folder and (str(folder.path), folder.interval)
        return stamped({"arguments": given, "folder": where, "progress": reporter.dump()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrated_optimizer(state)
        with warnings.catch_warnings(action="ignore"):  # The original has given them.
            MOCSOPOptimizer.__init__(self, **state["arguments"])
        self._reporter.load(state["progress"], "the pickled optimizer")
        self._reporter.folder = state["folder"] and RunFolder(*state["folder"])
