import threading

import pytest
import torch

from tests.runtime.support import line, make
from torchmocsop.algorithm.selection import environmental


@pytest.fixture
def _three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


def threads_of_a_new_thread():
    seen = []
    thread = threading.Thread(target=lambda: seen.append(torch.get_num_threads()))
    thread.start()
    thread.join()
    return seen[0]


@pytest.mark.usefixtures("_three_threads")
@pytest.mark.parametrize(("n_var", "expected"), [(4, 1), (30_000, 3)])
def test_only_a_small_searchs_own_arithmetic_is_held_to_one_thread(n_var, expected, monkeypatch):
    seen = {"search": set(), "user": set()}

    def watched(who, function):
        def call(*arguments):
            seen[who].add(torch.get_num_threads())
            seen["user"].add(threads_of_a_new_thread())
            return function(*arguments)

        return call

    monkeypatch.setattr(environmental, "associate", watched("search", environmental.associate))
    objective, callback = watched("user", lambda x: line(x[:, :4])), watched("user", lambda _: None)
    make(objective, bounds=([0] * n_var, 1), callbacks=callback).step()
    assert seen == {"search": {expected}, "user": {3}}


@pytest.mark.usefixtures("_three_threads")
def test_an_interruption_leaves_the_setting_as_it_was(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = torch.__config__.parallel_info()
    monkeypatch.setattr(environmental, "associate", interrupt)
    with pytest.raises(KeyboardInterrupt):
        make().step()
    assert torch.__config__.parallel_info() == before
