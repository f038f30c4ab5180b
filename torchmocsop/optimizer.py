"""The optimizer that users hold."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchmocsop import _checks as arguments
from torchmocsop._warn import warn
from torchmocsop.algorithm.backend.compilation import fuser
from torchmocsop.algorithm.presets import DEFAULT_PRESET, Preset
from torchmocsop.evaluation.ask_tell import AskTell
from torchmocsop.evaluation.evaluator import Evaluator
from torchmocsop.problems import ModuleProblem, Problem
from torchmocsop.result import Result
from torchmocsop.runtime import settings as choose
from torchmocsop.runtime import state_dict as stored_progress
from torchmocsop.runtime.initial import read_initial
from torchmocsop.runtime.loop import Callback, Loop
from torchmocsop.runtime.optimization import Optimization, is_trained
from torchmocsop.runtime.reporter import Reporter
from torchmocsop.runtime.resources import require_memory
from torchmocsop.runtime.settings import Settings
from torchmocsop.snapshot import Snapshot
from torchmocsop.space import box
from torchmocsop.storage.files import PathLike, stamped
from torchmocsop.storage.folder import RunFolder
from torchmocsop.storage.migration import migrated_optimizer

__all__ = ["MOCSOPOptimizer"]

Numbers = Tensor | ArrayLike
Function = Callable[[Tensor], Any]


class MOCSOPOptimizer:
    """A competitive swarm optimizer for any number of objectives.

    Either give it an objective and call `run`, or evaluate its batches yourself::

        optimizer = MOCSOPOptimizer(bounds=(lower, upper), n_obj=2, seed=0)
        while optimizer.n_evals < 10_000:
            x = optimizer.ask()  # (n, D)
            optimizer.tell(objectives(x))  # (n, M)
        result = optimizer.result()

    Args:
        objective: A `Problem`, module or function from (n, D) to f (n, M) or to `(f, g)`, where `g <= 0` is feasible;
            or a list of them, one per objective. A row with NaN is a failed evaluation. None means ask/tell only.
        bounds: `(lower, upper)`, each of length D. Equal bounds fix a variable. A `Problem` brings its own.
        n_obj: M. A `Problem` or a list brings its own.
        maximize: One bool, or one per objective. Everything that you pass or get back keeps your signs.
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
        initial: Points to start from: `x`, or `(x, f)` or `(x, f, g)` if their values are known.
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
        objective: Function | Sequence[Function] | torch.nn.ModuleList | None = None,
        *,
        bounds: tuple[Numbers, Numbers] | Numbers | None = None,
        n_obj: int | None = None,
        maximize: bool | Sequence[bool] = False,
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
        initial: Numbers | tuple[Numbers, ...] | None = None,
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
        problem = objective if isinstance(objective, Problem) else None
        distributed, resume = arguments.flag(distributed, "distributed"), arguments.flag(resume, "resume")
        n_obj = choose.count_objectives(n_obj, objective)
        exact_bounds = box.read_bounds(bounds, problem)
        device = choose.search_device(device, objective, distributed)
        lower, upper = (side.to(device) for side in box.cast_bounds(*exact_bounds, arguments.dtype(dtype)))
        settings = Settings(
            objective=choose.objective_name(objective),
            is_problem=problem is not None,
            lower=lower,
            upper=upper,
            n_obj=n_obj,
            maximize=arguments.directions(maximize, n_obj),
            objective_names=arguments.names(objective_names, n_obj),
            pop_size=choose.default_pop_size(n_obj) if pop_size is None else arguments.integer(pop_size, "pop_size", 2),
            preset=choose.find_preset(preset),
            runs=arguments.integer(runs, "runs", 1),
            gradients=arguments.flag(gradients, "gradients"),
            noisy=(problem is not None and bool(problem.noisy)) if noisy is None else arguments.flag(noisy, "noisy"),
            keep_best=choose.best_cap(keep_best),
            compile=arguments.flag(compile, "compile"),
            batch_size=None if batch_size is None else arguments.integer(batch_size, "batch_size", 1),
        )
        reference = arguments.points(reference_point, "reference_point", n_obj, 1)
        true_front = arguments.points(pareto_front, "pareto_front", n_obj, 2)
        if checkpoint_interval is not None:
            checkpoint_interval = arguments.seconds(checkpoint_interval, "checkpoint_interval")
        if resume and log_dir is None:
            raise ValueError("resume=True needs the log_dir to resume from, got log_dir=None")
        folder = None if log_dir is None else RunFolder(log_dir, checkpoint_interval)
        network = problem if isinstance(problem, ModuleProblem) else None
        require_memory(settings, is_trained(network, settings))
        if initial is None and bounds is None and network is not None:
            initial = network.initial

        fuse = fuser(device) if settings.compile else None
        start = read_initial(initial, exact_bounds, settings)
        self._objective, self._true_front = objective, true_front
        self._optimization = Optimization(settings, choose.pick_seed(seed), start, fuse, network)
        self._ask_tell = AskTell(n_obj)
        self._reporter = Reporter(
            self._optimization,
            problem if true_front is None else true_front,
            None if reference is None else tuple(reference.tolist()),
            arguments.metadata(metadata),
        )
        evaluator = None
        if objective is not None:
            evaluator = Evaluator(objective, n_obj, settings.pop_size, settings.batch_size, fuse)
        self._loop = Loop(self._optimization, self._reporter, evaluator, arguments.callbacks(callbacks))
        self._loop.start(folder, resume=resume, distributed=distributed)
        if seed is not None and seed != self._optimization.progress.seed:
            warn(f"seed={seed} is ignored: the run carries on with its own seed, {self._optimization.progress.seed}")

    def ask(self) -> Tensor:
        """The points to evaluate next, (n, D), where n may vary. Until `tell`, it returns the same points.

        With `gradients=True` some batches require grad: compute their values with torch, for `tell` to differentiate.
        """
        self._loop.begin_work()
        self._loop.settle()
        self._optimization.progress = self._optimization.progress._replace(asked=True)
        return self._ask_tell.points(self._optimization.open_batch())

    def tell(self, f: Numbers, g: Numbers | None = None) -> None:
        """Give the objectives (n, M), and any constraints (n, C), of the asked points. If refused, tell them again."""
        if not self._optimization.progress.asked:
            raise RuntimeError("tell() must follow ask(), but no batch is waiting for values: call ask() first")
        self._loop.accept(self._ask_tell.values(self._optimization.open_batch(), f, g))

    def step(self) -> Snapshot:
        """Evaluate batches until one more generation is finished, and return a view of its end."""
        self._loop.step()
        return self._reporter.snapshot()

    def run(
        self, max_evals: int | None = None, *, max_time: float | None = None, progress: bool | None = None
    ) -> Result:
        """Search until a limit is reached or a callback returns True. It may be called again, also after an error.

        With `log_dir` it saves however it ends, Ctrl-C and SIGTERM included.

        Args:
            max_evals: Evaluations per run, counted from the optimizer's start and spent exactly.
            max_time: Seconds from now. A call of the objective that is under way is finished first.
            progress: Whether to show a bar; by default, only on a terminal.
        """
        if max_evals is None and max_time is None and not self._loop.callbacks:
            raise ValueError("run() needs max_evals, max_time or a callback that stops it, got none of them")
        self._loop.run(
            None if max_evals is None else arguments.integer(max_evals, "max_evals", 0),
            None if max_time is None else arguments.seconds(max_time, "max_time"),
            None if progress is None else arguments.flag(progress, "progress"),
        )
        return self.result()

    def result(self) -> Result:
        """The best points so far, those of an unfinished batch included. The search is not affected."""
        result = self._reporter.result()
        if result.n_evals and not len(result.f):
            warn(f"no evaluation succeeded: all {result.n_failed} gave NaN, so the result is empty")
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
        """Whether a callback returned True after the latest generation, for loops of your own."""
        return self._loop.stop_requested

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
        given = self._optimization.settings.arguments()
        given |= {"objective": self._objective, "callbacks": self._loop.callbacks, "metadata": reporter.metadata}
        given |= {"pareto_front": self._true_front, "reference_point": reporter.reference_point}
        where = folder and (str(folder.path), folder.interval)
        return stamped({"arguments": given, "folder": where, "progress": reporter.dump()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrated_optimizer(state)
        with warnings.catch_warnings(action="ignore"):  # The original has given them.
            MOCSOPOptimizer.__init__(self, **state["arguments"])
        self._reporter.load(state["progress"], "the pickled optimizer")
        self._reporter.folder = state["folder"] and RunFolder(*state["folder"])
