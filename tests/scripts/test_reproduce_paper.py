import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import reproduce_paper
from experiments import held_out
from experiments.catalog import EXPERIMENTS, select
from experiments.jobs import deal, merge
from experiments.methods import parse_change, variant
from experiments.recording import Settings, record_budgets
from experiments.store import Store

from torchmocsop import MOCSOPOptimizer, indicators, problems
from torchmocsop.algorithm.presets import PRESETS

PAPER = PRESETS["paper"]


def jobs_of(command):
    return merge(reproduce_paper.wanted(reproduce_paper.parse(command.split())))


@pytest.mark.parametrize(
    ("command", "count", "evaluations"),
    [
        ("table2 table3", 80, 16 * 20 * 30_000 * (3 + 5 + 8 + 10 + 15)),
        ("table4", 28, 28 * 20 * 180_000),
        ("table5 lsmop fig14", 10, 10 * 5 * 4_500_000),
        ("coco --rotate --preset", 3 * 55, 3 * 55 * 20_000),
        ("coco coco-40 --peers NSGA-II", 4 * 165, 2 * 165 * (20_000 + 80_000)),
        ("lsmop", 9, 9 * 5 * 450_000),
        ("table2 --problems wfg DTLZ1 --n-obj 3 --runs 2", 10, 10 * 2 * 90_000),
    ],
)
def test_experiments_share_their_runs(command, count, evaluations):
    jobs = jobs_of(command)
    assert (len(jobs), sum(job.evaluations for job in jobs)) == (count, evaluations)


def test_workers_start_on_different_shapes_and_can_take_over_every_job():
    jobs = jobs_of("table2")
    first, second = deal(jobs, 2)
    assert set(first) == set(second) == set(jobs)
    assert not {job.shape for job in first[:32]} & {job.shape for job in second[:32]}


def test_only_missing_runs_are_made_and_they_are_the_optimizers_own(tmp_path, capsys):
    def new_jobs(flags=""):
        command = f"table2 --quick --problems dtlz1 --workers 1 {flags} --folder"
        assert reproduce_paper.main([*command.split(), str(tmp_path)]) == 0
        return int(capsys.readouterr().out.split()[0])

    assert [new_jobs(), new_jobs(), new_jobs("--runs 2"), new_jobs("--set winner_share=0.1")] == [1, 0, 0, 0]
    assert [new_jobs(flags) for flags in ("--seed 1", "--set leaders=sum", "--fresh", "--runs 5")] == [1, 1, 1, 1]

    instance, problem = select(["table2"], quick=True)["table2"].instances[0], problems.DTLZ1()
    result = MOCSOPOptimizer(problem, preset="paper", runs=5, seed=0, device="cpu").run(instance.budget)
    expected = [indicators.igd(run.f, problem.pareto_front()) for run in result.runs]
    assert Store(tmp_path, 0).load(instance, PAPER).scores["igd"].tolist() == expected


def test_a_score_on_the_way_equals_that_of_a_short_run():
    full, settings = EXPERIMENTS["leaders"].instances[0], Settings(compile=False, device="cpu", hv_samples=1000)
    short, long = replace(full, budget=1000), replace(full, budget=51 * full.pop_size)
    together = dict(record_budgets([long, short], PAPER, 1, 0, settings))
    alone = dict(record_budgets([short], PAPER, 1, 0, settings))
    assert together[short].scores == alone[short].scores
    assert together[long].median("igd") < together[short].median("igd")
    # The winners are a tenth of the swarm, so they cover the front less well than the archive does.
    assert together[long].median("late_leader_igd") > together[long].median("igd")


def test_a_job_that_fails_is_named_and_the_others_are_kept(tmp_path, capsys):
    # The held-out problems always run on the CPU.
    command = "table2 held-out --quick --problems welded_beam dtlz1 --peers --workers 1 --device nowhere --folder"
    assert reproduce_paper.main([*command.split(), str(tmp_path)]) == 1
    assert "Not finished: paper on DTLZ1" in capsys.readouterr().err
    assert [path.name.split("-")[0] for path in tmp_path.glob("presets/*")] == ["welded_beam"]


def test_changes_are_typed_and_named():
    changes = dict(map(parse_change, ["swarm_update=false", "winner_share=1", "leaders=norm"]))
    assert variant(PAPER, changes).name == "paper winner_share=1.0 leaders=norm swarm_update=False"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set leader=sum", "no field 'leader'"),
        ("--set leaders=best", "got 'best'"),
        ("--set swarm_update=no", "of type bool"),
        ("--set leaders", "field=value"),
        ("--problems lsmop1", "no instance"),
        ("--runs 0", "at least 1"),
    ],
)
def test_bad_flags_are_refused(flags, message, capsys):
    with pytest.raises(SystemExit):
        reproduce_paper.parse(["table2", *flags.split()])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("instance", EXPERIMENTS["held-out"].instances, ids=lambda instance: instance.problem)
def test_held_out_problems_have_their_stated_sizes(instance):
    problem = held_out.build(instance)
    assert (problem.n_obj, problem.n_var) == (instance.n_obj, instance.n_var)


def test_inverted_dtlz2_has_its_front_on_a_sphere_around_the_nadir():
    x = np.full((8, 14), 0.5)
    x[:, :4] = np.random.default_rng(0).random((8, 4))
    f = held_out.InvertedDTLZ2(n_var=14, n_obj=5).evaluate(x)
    assert np.linalg.norm(1 - f, axis=1) == pytest.approx(1)


@pytest.mark.slow
def test_two_invocations_share_the_work_of_everything_and_the_report_covers_it(tmp_path, capsys):
    common = ["--quick", "--folder", str(tmp_path)]
    command = [sys.executable, reproduce_paper.__file__, "all", *common, "--preset", "paper", "adaptive"]
    command += ["--peers", "NSGA-II", "RVEA", "--workers"]
    processes = [subprocess.Popen([*command, workers], stdout=subprocess.PIPE, text=True) for workers in "12"]
    lines = [line for process in processes for line in process.communicate()[0].splitlines()]
    assert [process.returncode for process in processes] == [0, 0]
    assert sum(line.startswith("[") for line in lines) == len(list(tmp_path.glob("*/*.npz")))

    assert reproduce_paper.main(["report", *common]) == 0
    assert "nothing saved" not in capsys.readouterr().out
    data, images = tmp_path / "report" / "data", tmp_path / "report" / "images"
    assert {path.stem for path in data.iterdir()} == set(EXPERIMENTS)
    assert {path.stem for path in images.iterdir()} == {"convergence", "swarm-update", "fronts", "niching", "leaders"}
    row = next(csv.DictReader((data / "table2.csv").read_text().splitlines()))
    assert (row["problem"], row["method"], row["MOCSOP (quoted from the paper)"]) == ("DTLZ1", "paper", "0.018976")
