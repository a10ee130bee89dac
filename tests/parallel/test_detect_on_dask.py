import numpy as np

from lrao_pl.cli.main import main
from lrao_pl.recordings.simulate import simulate_magnetometer


def test_a_cluster_scans_many_files_or_a_long_one_as_one_process_does(
    fitted, spiky, scheduler, tmp_path, capsys
):
    fitted.save(tmp_path / "detector.ckpt")
    files = [tmp_path / "first.npy", tmp_path / "second.npy"]
    for file, part in zip(files, np.split(spiky[1][:60], 2), strict=True):
        np.save(file, part.ravel())
    np.save(tmp_path / "long.npy", simulate_magnetometer(140_000).values)
    for scanned in (files, [tmp_path / "long.npy"]):
        tables = []
        for place in (["--workers", 1], ["--scheduler", scheduler]):
            words = ["detect", tmp_path / "detector.ckpt", *scanned, "--pfa", 0.01, *place]
            assert main(list(map(str, words))) == 0
            tables.append(capsys.readouterr().out)
        assert tables[0] == tables[1] and all(file.name in tables[0] for file in scanned)
