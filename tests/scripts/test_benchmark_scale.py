import csv

import benchmark_scale
import pytest


@pytest.mark.slow
def test_quick_mode_measures_both_presets(tmp_path, capsys):
    table, picture = tmp_path / "scale.csv", tmp_path / "scale.png"
    benchmark_scale.main(["--quick", "--csv", str(table), "--plot", str(picture)])

    rows = list(csv.DictReader(table.read_text().splitlines()))
    peaks = {(row["preset"], row["pop_size"], row["n_var"]): float(row["peak_mb"]) for row in rows if row["peak_mb"]}
    sizes = [("1500", "100"), ("105", "1000")]
    assert peaks.keys() == {(preset, *size) for preset in ("paper", "adaptive") for size in sizes}
    # Torch alone takes more than 50 MB, so a wrong unit would show.
    assert all(50 < peak < 50_000 for peak in peaks.values())
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "adaptive: time at D = 1,000 over D = 100" in capsys.readouterr().out
