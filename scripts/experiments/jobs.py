"""Dividing the work among processes, which tell each other what is taken and what is done through the store."""

import contextlib
import functools
import itertools
import json
import multiprocessing
import signal
import sys
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import filelock

from experiments.catalog import Instance
from experiments.methods import Method, identity, name_of
from experiments.quoted import quoted_igd
from experiments.recording import Settings, record_budgets, record_peer
from experiments.store import Record, Store


@dataclass(frozen=True)
class Job:
    """One batch of runs. Its instances differ only in their budgets."""

    instances: tuple[Instance, ...]
    method: Method
    runs: int

    @property
    def evaluations(self) -> int:
        return self.runs * max(instance.budget for instance in self.instances)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Jobs of one shape share compiled kernels."""
        return self.runs, self.instances[0].pop_size, self.instances[0].n_obj

    def missing(self, store: Store) -> list[Instance]:
        return [instance for instance in self.instances if store.saved_runs(instance, self.method) < self.runs]


def merge(wanted: Iterable[tuple[Instance, Method, int]]) -> list[Job]:
    """The fewest jobs that give each instance and method at least its number of runs."""
    jobs: dict[tuple[Instance, str], Job] = {}
    for instance, method, runs in wanted:
        key = instance.any_budget(), json.dumps(identity(method), sort_keys=True)
        known = jobs.get(key, Job((), method, runs))
        jobs[key] = Job(tuple(dict.fromkeys([*known.instances, instance])), known.method, max(known.runs, runs))
    return list(jobs.values())


def deal(jobs: list[Job], workers: int) -> list[list[Job]]:
    """Each worker's order: its own shapes, and then the others' jobs from the far end, in case it finishes first."""
    ordered = sorted(jobs, key=lambda job: (job.shape, name_of(job.method), job.instances[0].n_var))
    groups = [list(group) for _, group in itertools.groupby(ordered, lambda job: job.shape)]
    hands: list[list[Job]] = [[] for _ in range(workers)]
    for group in sorted(groups, key=_evaluations, reverse=True):
        min(hands, key=_evaluations).extend(group)
    return [hand + [job for other in hands if other is not hand for job in reversed(other)] for hand in hands]


def run_all(jobs: list[Job], store: Store, settings: Settings, workers: int) -> list[Job]:
    """Run what is not saved yet, and return the jobs that did not finish."""
    pending = [job for job in jobs if job.missing(store)]
    print(f"{len(pending)} of {len(jobs)} jobs to run, {_evaluations(pending):,} evaluations", flush=True)
    if workers == 1 or len(pending) <= 1:
        _work(deal(pending, 1)[0], store, settings)
    else:
        context, hands = multiprocessing.get_context("spawn"), deal(pending, min(workers, len(pending)))
        with contextlib.ExitStack() as stack:
            # Dying at once would leave the workers running.
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, lambda *_: sys.exit(143)))
            processes = [context.Process(target=_work_apart, args=(hand, store, settings)) for hand in hands]
            for process in processes:
                process.start()
                stack.callback(process.terminate)
            for process in processes:
                process.join()
    for job in pending:
        if job.missing(store):
            # Another invocation may be at work on it.
            with store.claim(job.instances[0], job.method):
                pass
    return [job for job in pending if job.missing(store)]


def describe(instance: Instance, method: Method, record: Record) -> str:
    line = f"{name_of(method)}, {instance.label}, {record.runs} x {instance.budget:,}"
    if "missed" in record.scores:
        line += f": {record.median('missed'):.3g} of the best known HV missed"
    if "igd" in record.scores:
        igd = record.median("igd")
        line += f": IGD {igd:.4g}, HV {record.median('hv'):.4g}"
        if printed := quoted_igd(instance):
            line += f"; IGD over the paper's MOCSOP {igd / printed['MOCSOP']:.3f}"
            line += f", over its best {igd / min(printed.values()):.3f}"
    return line


def _evaluations(jobs: list[Job]) -> int:
    return sum(job.evaluations for job in jobs)


def _work_apart(jobs: list[Job], store: Store, settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _work(jobs, store, settings)


def _work(jobs: list[Job], store: Store, settings: Settings) -> None:
    left = jobs
    for job in jobs:
        try:
            with store.claim(job.instances[0], job.method).acquire(timeout=0):
                for instance, record in _records(job, store, settings):
                    store.save(instance, job.method, record)
                    left = [other for other in left if other.missing(store)]
                    done = f"{len(jobs) - len(left)}/{len(jobs)}, {1 - _evaluations(left) / _evaluations(jobs):.0%}"
                    seconds = record.settings["cpu_seconds"]
                    print(f"[{done}] {describe(instance, job.method, record)} ({seconds:.0f} s)", flush=True)
        except filelock.Timeout:
            continue
        except Exception:
            # One failure should not cost the hours of work behind it. `run_all` returns the job as unfinished.
            traceback.print_exc()


def _records(job: Job, store: Store, settings: Settings) -> Iterator[tuple[Instance, Record]]:
    missing = job.missing(store)
    family, method = job.instances[0].family, job.method
    if family == "held-out":
        from experiments.held_out import record
    elif family == "bbob-biobj":
        from experiments.coco import record
    elif isinstance(method, str):
        record = functools.partial(record_peer, settings=settings)
    else:
        yield from record_budgets(missing, method, job.runs, store.seed, settings) if missing else ()
        return
    yield from ((instance, record(instance, method, job.runs, store.seed)) for instance in missing)
