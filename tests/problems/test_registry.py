import pytest

from torchmocsop import problems


def test_names_are_the_exported_suites():
    exported = {name.lower() for name in problems.__all__ if name[-1].isdigit()}
    assert len(problems.names()) == 30
    assert set(problems.names()) == exported


def test_get_ignores_case_and_passes_sizes_on():
    problem = problems.get("LsMoP1", n_obj=5, n_var=123)
    assert (type(problem), problem.n_obj, problem.n_var) == (problems.LSMOP1, 5, 123)
    assert (problems.get("zdt1").n_obj, problems.get("dtlz1").n_obj) == (2, 3)


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("dltz2", ValueError, "unknown problem 'dltz2'; did you mean 'dtlz2'"),
        ("LSMOP_3", ValueError, "did you mean 'lsmop3'"),
        ("banana", ValueError, "choose from dtlz1, dtlz2"),
        (2, TypeError, "name must be a string.*got 2"),
    ],
)
def test_unknown_names_get_a_hint(name, error, message):
    with pytest.raises(error, match=message):
        problems.get(name)
