"""The experiments: which problems, at which sizes and budgets, with which variants of a preset."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

POP_SIZES = {2: 100, 3: 105, 5: 126, 6: 132, 8: 156, 10: 275, 15: 135}
DTLZ = [f"DTLZ{index}" for index in range(1, 8)]
WFG = [f"WFG{index}" for index in range(1, 10)]
LSMOP = [f"LSMOP{index}" for index in range(1, 10)]
LARGE_N_VAR, LARGE_RUNS = 300, 5
SHORT_BUDGET, FULL_BUDGET = 450_000, 4_500_000
QUICK_RUNS = 4
# Instances 1 and 2 are for tuning.
COCO_FUNCTIONS, COCO_INSTANCES = range(1, 56), (3, 4, 5)
COCO_METRICS = ("missed", "missed_by_all", "missed_early")


@dataclass(frozen=True)
class Instance:
    """`family` is "built-in", "scrambled" (variables shuffled and mirrored), "held-out" (pymoo's) or "bbob-biobj"."""

    problem: str
    n_obj: int
    n_var: int
    pop_size: int
    budget: int
    family: str = "built-in"

    @property
    def label(self) -> str:
        return f"{'scrambled ' * (self.family == 'scrambled')}{self.problem} M={self.n_obj} D={self.n_var}"

    def any_budget(self) -> "Instance":
        """What a run has in common with a longer one that extends it."""
        return replace(self, budget=0)


@dataclass(frozen=True)
class Experiment:
    """`peers` and `ablations` (changes to the preset) run beside the preset. The paper's `table` is quoted."""

    about: str
    instances: tuple[Instance, ...]
    metrics: tuple[str, ...] = ("igd",)
    table: int | None = None
    ablations: tuple[Mapping[str, object], ...] = ()
    peers: tuple[str, ...] = ()
    runs: int = 20

    def runs_for(self, instance: Instance) -> int:
        return min(self.runs, LARGE_RUNS) if instance.n_var >= LARGE_N_VAR else self.runs

    def quick(self) -> "Experiment":
        """A few seconds' worth, which only shows that everything works."""
        ends = dict.fromkeys([self.instances[0], self.instances[-1]])
        short = (replace(one, budget=max(one.budget // 1000, 4 * one.pop_size)) for one in ends)
        return replace(self, instances=tuple(short), runs=QUICK_RUNS)


def standard(problem: str, n_obj: int) -> Instance:
    n_var = n_obj + {"DTLZ1": 4, "DTLZ7": 19}.get(problem, 9)
    return Instance(problem, n_obj, n_var, POP_SIZES[n_obj], 30_000 * n_obj)


def large(problem: str, budget: int, family: str = "built-in") -> Instance:
    return Instance(problem, 3, LARGE_N_VAR, 496 if problem in LSMOP else 105, budget, family)


def held_out(problem: str, n_obj: int, n_var: int) -> Instance:
    return Instance(problem, n_obj, n_var, POP_SIZES[n_obj], 100 * POP_SIZES[n_obj], "held-out")


def coco(n_var: int) -> tuple[Instance, ...]:
    return tuple(
        Instance(f"f{function}_i{number}", 2, n_var, POP_SIZES[2], 2000 * n_var, "bbob-biobj")
        for function in COCO_FUNCTIONS
        for number in COCO_INSTANCES
    )


def coco_numbers(instance: Instance) -> tuple[int, int]:
    """COCO's numbers of the function and of its instance."""
    function, number = instance.problem.removeprefix("f").split("_i")
    return int(function), int(number)


def is_in_rotation(instance: Instance) -> bool:
    """False for two of the three instances of each COCO function, in turn."""
    if instance.family != "bbob-biobj":
        return True
    function, number = coco_numbers(instance)
    return number == COCO_INSTANCES[function % len(COCO_INSTANCES)]


def is_sound(instance: Instance) -> bool:
    """The usual reference fronts of the others omit part of the true front, so IGD punishes finding it."""
    return instance.problem != "WFG3" and not (instance.problem in ("DTLZ5", "DTLZ6") and instance.n_obj > 3)


def has_known_front(instance: Instance) -> bool:
    return instance.problem not in _ENGINEERING


_ENGINEERING = {"truss2d": (2, 3), "carside": (3, 7), "welded_beam": (2, 4)}
_GRID = tuple(standard(problem, n_obj) for problem in DTLZ + WFG for n_obj in (3, 5, 8, 10, 15))
_SUITE = (
    *(standard("DTLZ2", 10), standard("WFG7", 5)),  # regular
    *(standard("DTLZ5", 3), standard("DTLZ7", 5), standard("WFG3", 5)),  # irregular
    *(standard("DTLZ1", 3), standard("DTLZ3", 8)),  # multimodal
    *(standard("DTLZ4", 3), standard("WFG1", 5)),  # biased
    *(large("LSMOP1", SHORT_BUDGET), large("LSMOP9", SHORT_BUDGET), large("LSMOP5", SHORT_BUDGET, "scrambled")),
)
_HELD_OUT = (
    *(held_out("inverted_dtlz1", 3, 7), held_out("inverted_dtlz2", 5, 14)),
    *(held_out("convex_dtlz2", 5, 14), held_out("convex_dtlz4", 3, 12)),
    *(held_out(f"zdt{index}", 2, n_var) for index, n_var in ((1, 30), (2, 30), (3, 30), (4, 10), (6, 10))),
    *(held_out(problem, *sizes) for problem, sizes in _ENGINEERING.items()),
)

EXPERIMENTS = {
    "table2": Experiment("IGD on DTLZ and WFG with 3 to 15 objectives", _GRID, table=2),
    "table3": Experiment("HV, from the runs of table2", _GRID, ("hv",), table=3),
    "table4": Experiment(
        "winner pools of 5 to 20%",
        tuple(standard(problem, 6) for problem in DTLZ),
        table=4,
        ablations=tuple({"winner_share": share} for share in (0.05, 0.1, 0.15, 0.2)),
    ),
    "table5": Experiment(
        "LSMOP, 4.5 million evaluations; gives lsmop on its way", tuple(large(p, FULL_BUDGET) for p in LSMOP), table=5
    ),
    "table6": Experiment("DTLZ with 300 variables", tuple(large(p, FULL_BUDGET) for p in DTLZ), table=6),
    "lsmop": Experiment("table5 at a tenth of its budget", tuple(large(p, SHORT_BUDGET) for p in LSMOP), table=5),
    "lsmop-scrambled": Experiment(
        "lsmop with shuffled and mirrored variables", tuple(large(p, SHORT_BUDGET, "scrambled") for p in LSMOP)
    ),
    "swarm-update": Experiment(
        "ablation: no swarm update",
        tuple(standard(problem, 10) for problem in ("DTLZ4", "DTLZ6", "WFG1", "WFG9")),
        ("igd", "igd_over_time"),
        ablations=({"swarm_update": False},),
    ),
    "niching": Experiment(
        "ablation: random niching", (large("LSMOP1", FULL_BUDGET),), ablations=({"niching": "random"},)
    ),
    "leaders": Experiment(
        "ablation: leaders by norm and by sum",
        (replace(standard("DTLZ7", 3), pop_size=275),),
        ("igd", "early_leader_distance", "early_leader_distance_scaled", "late_leader_igd"),
        ablations=({"leaders": "norm"}, {"leaders": "sum"}),
    ),
    "convergence": Experiment(
        "IGD against evaluations",
        (standard("DTLZ1", 3), standard("DTLZ3", 3), standard("WFG1", 6)),
        ("igd", "igd_over_time"),
    ),
    "fronts": Experiment(
        "the fronts of median runs",
        (standard("WFG2", 3), standard("DTLZ1", 10), standard("DTLZ7", 3), large("DTLZ7", FULL_BUDGET)),
    ),
    "suite": Experiment("a dozen varied instances, for ablations with --set", _SUITE, runs=10),
    "components": Experiment(
        "ablation: the suite without some of the default's components",
        _SUITE,
        ablations=({"block_share": 0.0}, {"band_share": 0.0}, {"redraw_share": 0.0}, {"operators": ()}),
        runs=5,
    ),
    "held-out": Experiment(
        "HV beside pymoo's algorithms on other problems",
        _HELD_OUT,
        ("hv",),
        peers=("NSGA-III", "RVEA", "AGE-MOEA"),
        runs=10,
    ),
    "coco": Experiment(
        "COCO's bbob-biobj with 10 variables", coco(10), COCO_METRICS, peers=("NSGA-II", "SMS-EMOA", "comocma"), runs=1
    ),
    "coco-40": Experiment("the same with 40 variables", coco(40), COCO_METRICS, peers=("NSGA-II",), runs=1),
    "coco-components": Experiment(
        "ablation: every third function of coco without the components that learn",
        tuple(one for one in coco(10) if coco_numbers(one)[0] % 3 == coco_numbers(one)[1] % 3 == 0),
        COCO_METRICS,
        ablations=(
            {"operators": ("cma",)},
            {"operators": ("quadratic",)},
            {"hypervolume": False},
            {"difference_share": 0.0},
        ),
        runs=1,
    ),
    "lsmop-many": Experiment(
        "LSMOP with 8 objectives and 800 variables",
        tuple(Instance(problem, 8, 800, POP_SIZES[8], 500_000) for problem in LSMOP),
        peers=("NSGA-III", "RVEA", "EvoMO LMOCSO"),
    ),
}
FIGURES = {
    "fig4": "leaders",
    "fig7": "convergence",
    "fig8": "fronts",
    "fig9": "fronts",
    "fig12": "leaders",
    "fig13": "swarm-update",
    "fig14": "niching",
    "fig15": "fronts",
}

# What is recorded depends on the instance alone, so that a table's runs also serve the figures.
WITH_CURVES = {one.any_budget() for name in ("convergence", "swarm-update") for one in EXPERIMENTS[name].instances}
WITH_LEADERS = {one.any_budget() for one in EXPERIMENTS["leaders"].instances}


def select(names: list[str], quick: bool) -> dict[str, Experiment]:
    """The experiments with these names or figure numbers; "all" is every one."""
    wanted = set(EXPERIMENTS) if "all" in names else {FIGURES.get(name, name) for name in names}
    if "table5" in wanted:
        wanted.add("lsmop")
    return {name: one.quick() if quick else one for name, one in EXPERIMENTS.items() if name in wanted}
