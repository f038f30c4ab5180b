"""Building an optimizer's parts from its arguments. Nothing is written until all of them have been checked."""

from typing import Any

from torchmocsop import _checks as checks
from torchmocsop._fork import make_fork_safe
from torchmocsop._warn import warn
from torchmocsop.algorithm.backend.compilation import Compiler
from torchmocsop.algorithm.backend.fusion import EAGER, Fusion
from torchmocsop.evaluation.evaluator import Evaluator
from torchmocsop.evaluation.foreign import adopt
from torchmocsop.problems import ModuleProblem, Problem
from torchmocsop.runtime import arguments
from torchmocsop.runtime.loop import Loop
from torchmocsop.runtime.optimization import Optimization, is_trained
from torchmocsop.runtime.reporter import Reporter
from torchmocsop.runtime.resources import require_memory
from torchmocsop.runtime.settings import Settings
from torchmocsop.storage.folder import RunFolder

# Numbers in a swarm up to which calls cost more than arithmetic.
_SMALL_SWARM = 100_000
# Particles beyond which the default's shortcuts on a CPU save more than compiling its selection does.
_MOST_COMPILED_PARTICLES = 4000


def assemble(given: dict[str, Any]) -> tuple[Optimization, Reporter, Loop, dict[str, Any]]:
    """The parts, and the checked arguments that a pickle needs besides the settings."""
    make_fork_safe()
    objective, foreign = given["objective"], adopt(given["objective"])
    function = objective if foreign is None else foreign.objective
    distributed, resume = (checks.flag(given[name], name) for name in ("distributed", "resume"))
    settings = arguments.read_settings(function, foreign, distributed, given)
    reference = checks.points(given["reference_point"], "reference_point", settings.n_obj, 1)
    true_front = checks.points(given["pareto_front"], "pareto_front", settings.n_obj, 2)
    folder = _folder(given["log_dir"], given["checkpoint_interval"], resume)

    problem = objective if isinstance(objective, Problem) else None
    network = problem if isinstance(problem, ModuleProblem) and given["variables"] is None else None
    require_memory(settings, is_trained(network, settings))
    initial, seed = given["initial"], given["seed"]
    if initial is None and given["bounds"] is None and network is not None:
        initial = network.initial
    fusion = _fusion(settings) if settings.compile else EAGER
    optimization = Optimization(settings, arguments.pick_seed(seed), initial, fusion, network)
    reporter = Reporter(
        optimization,
        problem if true_front is None else true_front,
        None if reference is None else tuple(reference.tolist()),
        arguments.metadata(given["metadata"]),
    )
    evaluator, reader = None, optimization.reader
    if objective is not None:
        evaluator = Evaluator(
            function, reader, settings.encoding, settings.pop_size, settings.batch_size, fusion.variables
        )
    loop = Loop(optimization, reporter, evaluator, arguments.callbacks(given["callbacks"]))
    loop.start(folder, resume=resume, distributed=distributed)
    if seed is not None and seed != optimization.progress.seed:
        warn(f"seed={seed} is ignored: the run carries on with its own seed, {optimization.progress.seed}")
    kept = {"callbacks": loop.callbacks, "pareto_front": true_front, "reference_point": reporter.reference_point}
    return optimization, reporter, loop, {"objective": objective, **kept}


def _fusion(settings: Settings) -> Fusion:
    compiler = Compiler()
    if not settings.preset.credit:  # Code for other sizes would round otherwise, and the paper preset keeps its bits.
        return Fusion._make(compiler for _ in EAGER)
    particles = settings.runs * settings.pop_size
    if settings.lower.is_cpu and particles > _MOST_COMPILED_PARTICLES:
        return EAGER
    # With credit, the flight and further fronts are too rare to repay compiling.
    fusion = Fusion(selection=compiler, allocation=compiler.for_any_size)
    has_grid = settings.encoding is not None and settings.encoding.grid is not None
    is_large = particles * len(settings.lower) > _SMALL_SWARM
    return fusion if has_grid or is_large else fusion._replace(variables=compiler.for_any_size)


def _folder(log_dir: object, interval: object, resume: bool) -> RunFolder | None:
    seconds = None if interval is None else checks.seconds(interval, "checkpoint_interval")
    if resume and log_dir is None:
        raise ValueError("resume=True needs the log_dir to resume from, got log_dir=None")
    return None if log_dir is None else RunFolder(log_dir, seconds)
