import pytest
import torch

from tests.runtime.support import Recorder, make
from torchmocsop.runtime.resources import available_memory, host_memory


@pytest.mark.parametrize("size", [{"pop_size": 10**8}, {"runs": 10**12}, {"keep_best": 10**13}])
def test_a_request_that_cannot_fit_is_refused_with_its_size(size, device, tmp_path):
    recorder = Recorder()
    [(name, value)] = size.items()
    with pytest.raises(MemoryError, match=rf"{name}={value}.*needs about [\d,.]+ GB.*GB is available"):
        make(recorder, device=device, log_dir=tmp_path / "run", **size)
    assert not recorder.batches
    assert not list(tmp_path.iterdir())


def test_this_machine_reports_its_memory():
    assert 2**24 < available_memory(torch.device("cpu")) < 2**50


V2, V1 = "sys/fs/cgroup", "sys/fs/cgroup/memory"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8000 * 1024),
        (
            {
                "proc/self/cgroup": "0::/job/step\n",
                f"{V2}/job/step/memory.max": "max\n",
                f"{V2}/job/step/memory.current": "100\n",
                f"{V2}/job/step/memory.stat": "inactive_file 0\n",
                f"{V2}/job/memory.max": "5000\n",
                f"{V2}/job/memory.current": "3000\n",
                f"{V2}/job/memory.stat": "active_file 9\ninactive_file 1000\n",
            },
            3000,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/other\n4:memory:/hidden/by/the/container\n",
                f"{V1}/memory.limit_in_bytes": "700\n",
                f"{V1}/memory.usage_in_bytes": "300\n",
                f"{V1}/memory.stat": "inactive_file 1\ntotal_inactive_file 50\n",
            },
            450,
        ),
        (
            {"proc/self/limits": "Max address space   9000   unlimited   bytes\n", "proc/self/status": "VmSize:\t2 kB"},
            6952,
        ),
    ],
)
def test_the_tightest_limit_counts(files, expected, tmp_path):
    for name, text in {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable:   8000 kB\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert host_memory(tmp_path) == expected
