import numpy as np

from lrao_pl.cli.main import main


def test_a_cluster_scans_many_files_as_one_process_does(fitted, spiky, scheduler, tmp_path):
    fitted.save(tmp_path / "detector.ckpt")
    files = [tmp_path / "first.npy", tmp_path / "second.npy"]
    for file, part in zip(files, np.split(spiky[1][:60], 2), strict=True):
        np.save(file, part.ravel())
    tables = []
    for place in (["--workers", 1], ["--scheduler", scheduler]):
        words = ["detect", tmp_path / "detector.ckpt", *files, "--pfa", 0.05, "--out", tmp_path / "hits.csv"]
        assert main(list(map(str, words + place))) == 0
        tables.append((tmp_path / "hits.csv").read_text())
    assert tables[0] == tables[1] and "first.npy" in tables[0] and "second.npy" in tables[0]
