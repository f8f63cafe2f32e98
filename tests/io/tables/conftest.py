import pytest

import pymc_hapke as ph


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        path = tmp_path / "sample.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ph.read_observations(path, **options)

    return read_content


@pytest.fixture(params=["loaded", "lazy"])
def read_netcdf(request, tmp_path, monkeypatch):
    if request.param == "lazy":
        pytest.importorskip("dask")
        monkeypatch.setattr("pymc_hapke.io.tables.netcdf._LAZY_FROM", 0)

    def read_data(data, **options):
        data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
        return ph.read_observations(tmp_path / "a.nc", **options).compute()

    return read_data


@pytest.fixture
def written(tmp_path):
    def write(header, *columns, separator=","):
        rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
        path = tmp_path / "curve.csv"
        path.write_text("\n".join([*filter(None, [header]), *rows]) + "\n", "utf-8")
        return path

    return write
