"""The schedules run here on a simulated clock."""

from itertools import pairwise

import pytest

from torchmocsop.monitoring.schedule import picture_schedule, point_schedule


def record_times(schedule, *, seconds, generation, cost, budget):
    now, times = 0.0, []
    while now < seconds:
        now += generation
        progress = None if budget is None else min(now / budget, 1.0)
        if schedule.due(now, progress):
            schedule.record(now, now + cost, progress)
            times.append(now)
            now += cost
    return times


@pytest.mark.parametrize("budget", [2.0, 1e6, None])
@pytest.mark.parametrize("cost", [0.001, 0.04])
def test_two_seconds_give_twenty_points_whatever_the_budget(budget, cost):
    assert len(record_times(point_schedule(), seconds=2, generation=0.002, cost=cost, budget=budget)) >= 20


@pytest.mark.parametrize("budget", [60.0, None])
@pytest.mark.parametrize("generation", [0.001, 0.1])
def test_a_minute_spends_little_on_logging_and_is_never_silent_for_long(budget, generation):
    points = record_times(point_schedule(), seconds=60, generation=generation, cost=0.03, budget=budget)
    pictures = record_times(picture_schedule(), seconds=60, generation=generation, cost=0.2, budget=budget)
    assert 0.03 * len(points) + 0.2 * len(pictures) < 0.06 * 60
    assert max(later - earlier for earlier, later in pairwise(points)) < 3
    assert max(later - earlier for earlier, later in pairwise([*pictures, 60])) < 25


def test_a_day_gets_a_point_every_few_seconds_and_few_pictures():
    day = {"seconds": 86_400, "generation": 1.0, "budget": 86_400}
    points = record_times(point_schedule(), cost=0.01, **day)
    assert max(later - earlier for earlier, later in pairwise(points)) < 5
    assert len(record_times(picture_schedule(), cost=0.2, **day)) < 150
