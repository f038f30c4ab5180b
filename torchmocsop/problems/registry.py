"""The built-in problems by name."""

from collections.abc import Callable
from difflib import get_close_matches

from torchmocsop.problems import dtlz, lsmop, wfg, zdt
from torchmocsop.problems.benchmark import Benchmark

_PROBLEMS: dict[str, Callable[..., Benchmark]] = {
    name.lower(): member
    for suite in (dtlz, wfg, lsmop, zdt)
    for name, member in vars(suite).items()
    if isinstance(member, type) and member.__module__ == suite.__name__ and not name.startswith("_")
}


def names() -> list[str]:
    """The lower-case names that `get` knows, suite by suite."""
    return list(_PROBLEMS)


def get(name: str, n_obj: int | None = None, n_var: int | None = None) -> Benchmark:
    """The built-in problem of that name, in any letter case. A size left at None takes the problem's default."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string such as 'dtlz2', got {name!r:.80}")
    if name.lower() not in _PROBLEMS:
        nearest = get_close_matches(name.lower()[:80], _PROBLEMS, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(_PROBLEMS)}"
        raise ValueError(f"unknown problem {name!r:.80}; {hint}")
    problem = _PROBLEMS[name.lower()]
    return problem(n_var=n_var) if n_obj is None else problem(n_obj=n_obj, n_var=n_var)
