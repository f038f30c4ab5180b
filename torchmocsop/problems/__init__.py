"""Benchmark problems as differentiable torch modules, and the base class for your own."""

from torchmocsop.problems.benchmark import Benchmark
from torchmocsop.problems.dtlz import DTLZ1, DTLZ2, DTLZ3, DTLZ4, DTLZ5, DTLZ6, DTLZ7
from torchmocsop.problems.lsmop import LSMOP1, LSMOP2, LSMOP3, LSMOP4, LSMOP5, LSMOP6, LSMOP7, LSMOP8, LSMOP9
from torchmocsop.problems.module_problem import ModuleProblem
from torchmocsop.problems.problem import Problem
from torchmocsop.problems.registry import get, names
from torchmocsop.problems.scrambled import Scrambled
from torchmocsop.problems.wfg import WFG1, WFG2, WFG3, WFG4, WFG5, WFG6, WFG7, WFG8, WFG9
from torchmocsop.problems.zdt import ZDT1, ZDT2, ZDT3, ZDT4, ZDT6

__all__ = [
    "DTLZ1",
    "DTLZ2",
    "DTLZ3",
    "DTLZ4",
    "DTLZ5",
    "DTLZ6",
    "DTLZ7",
    "LSMOP1",
    "LSMOP2",
    "LSMOP3",
    "LSMOP4",
    "LSMOP5",
    "LSMOP6",
    "LSMOP7",
    "LSMOP8",
    "LSMOP9",
    "WFG1",
    "WFG2",
    "WFG3",
    "WFG4",
    "WFG5",
    "WFG6",
    "WFG7",
    "WFG8",
    "WFG9",
    "ZDT1",
    "ZDT2",
    "ZDT3",
    "ZDT4",
    "ZDT6",
    "Benchmark",
    "ModuleProblem",
    "Problem",
    "Scrambled",
    "get",
    "names",
]
