"""Grids of closed forms, against those at random points."""

import ctypes
import importlib.util
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from grid_zoo import RESOLVABLE, XY, X, trial_points
from helpers import ROOT

import symred
from symred.values.series import Series


def assert_honest(grid, exact, points):
    """Returns the errors."""
    errors = grid.errors(**points)
    assert (abs(grid(**points) - exact(**points)) <= errors).all()
    return errors


def assert_resolved(name, digits):
    function, ranges, singular, has_zeros = RESOLVABLE[name]

    def guarded(**variables):
        for key, values in variables.items():
            assert ((values > ranges[key][0]) & (values < ranges[key][1])).all()
            assert not np.isin(values, (singular or {}).get(key, [])).any()
        return function(**variables)

    with warnings.catch_warnings(action="error"):
        grid = symred.build_grid(guarded, ranges, digits, singular=singular)
    points = trial_points(np.random.default_rng(digits), ranges, singular)
    errors, sizes = assert_honest(grid, function, points), abs(function(**points))
    if has_zeros:
        assert errors.max() <= 10.0**-digits * sizes.max()
    else:  # the size nearby may be a little larger than that at the point
        assert (errors <= 2 * 10.0**-digits * sizes).all()


@pytest.mark.parametrize("name", sorted(RESOLVABLE.keys() - {"ripple", "spot"}))  # for their length
def test_digits_and_errors(name):
    assert_resolved(name, 4)


@pytest.mark.long
@pytest.mark.parametrize("name", RESOLVABLE)
@pytest.mark.parametrize("digits", [2, 6, 8])
def test_other_digits(name, digits):
    assert_resolved(name, digits)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the grid misses")
@pytest.mark.parametrize("seed", range(40))
def test_random_features(seed):
    rng = np.random.default_rng(seed)
    place, power = rng.uniform(0.02, 0.98), rng.uniform(0.2, 3)
    height, width = 10 ** rng.uniform(-3, 0), 10 ** rng.uniform(-3, -1)
    feature = [
        lambda x: abs(x) ** power,
        lambda x: np.maximum(x, 0) ** power,
        lambda x: x > 0,
        lambda x: 1 / (1 + (x / width) ** 2),
        lambda x: np.exp(-((x / width) ** 2)),
    ][seed % 5]

    def function(x):
        return 2 + np.sin(5 * x) + height * feature(x - place)

    near = place + rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-12, -2, 2000)
    points = {"x": np.append(trial_points(rng, X)["x"], near)}
    assert_honest(symred.build_grid(function, X, int(rng.integers(4, 8))), function, points)


def laurent(s, c):
    """A series with two components, a pole that vanishes, and errors of its own."""
    first = np.stack([np.sqrt(s - 4 + 0j) * (2 + c), 1j / s], axis=1)
    values = {-2: 0 * first, -1: first, 0: first * np.log(s)[:, None]}
    return Series(values, {k: 1e-9 * abs(first) for k in values}, loops=1)


RANGES, SINGULAR = {"s": (0.5, 400), "c": (-1, 1)}, {"s": [4]}


@pytest.fixture(scope="module")
def grid():
    return symred.build_grid(laurent, RANGES, 5, singular=SINGULAR)


def assert_is_laurent(grid):
    points = trial_points(np.random.default_rng(0), RANGES, SINGULAR, 500)
    found, exact = grid(**points), laurent(**points)
    size = np.maximum(abs(exact.values[0]), abs(exact.values[-1]))
    assert found.loops == 1
    for k, errors in grid.errors(**points).items():
        assert np.array_equal(errors, found.errors[k])
        assert (abs(found.values[k] - exact.values[k]) + exact.errors[k] <= errors).all()
        assert (errors < 2e-5 * size).all()


def test_a_series_comes_back_as_one(grid):
    assert_is_laurent(grid)
    assert grid(s=[[5], [6], [7]], c=[-1, 1]).values[0].shape == (3, 2, 2)
    assert grid(s="9/2", c=0).values[0].shape == (2,)
    assert grid(s=[], c=0).values[0].shape == (0, 2)


def test_a_file_of_version_1_opens():
    assert_is_laurent(symred.load_grid(ROOT / "tests/data/laurent_version_1.grid"))


@pytest.mark.slow
def test_a_one_loop_function():
    grid = symred.build_grid(
        lambda s: symred.pave("B0", [s], [1, 1], digits=9), {"s": (1, 100)}, 5, singular=SINGULAR
    )
    points = trial_points(np.random.default_rng(0), grid.ranges, SINGULAR, 200)
    found, exact = grid(**points), RESOLVABLE["threshold"].function(**points)
    finite = found.to("msbar")
    assert (abs(finite.values[0] - exact) <= finite.errors[0]).all()
    assert finite.errors[0].max() < 1e-4


@pytest.mark.parametrize(
    ("s", "cause"),
    [(401, "outside"), (4, "singular"), (4 + 1e-12, "singular"), (np.nan, "not finite")],
)
def test_points_without_values(grid, s, cause):
    for evaluate in (grid, grid.errors):
        with pytest.raises(symred.PointError, match=f"point 1: s = .*{cause}"):
            evaluate(s=[5, s], c=0)
    marked = grid(s=[5, s], c=0, bad_points="nan")
    for part in (marked.values, marked.errors):
        assert np.isnan(part[0]).tolist() == [[False, False], [True, True]]


def test_only_smooth_edges_have_values():
    grid = symred.build_grid(lambda x: np.log(x) + 1, X)
    assert isinstance(grid(x=1), float)
    assert abs(grid(x=1) - 1) <= grid.errors(x=1)
    with pytest.raises(symred.PointError, match="singular"):
        grid(x=0)


@pytest.mark.parametrize("function", [lambda x: x + (x > 0.3), lambda x: 1 / (x - 0.3)])
def test_what_cannot_be_resolved_is_located(function):
    with pytest.warns(UserWarning, match=r"misses its 4 digits at x = 0\.3,"):
        grid = symred.build_grid(function, X, 4)
    offsets = np.geomspace(1e-15, 0.2, 500)
    errors = assert_honest(grid, function, {"x": 0.3 + np.append(offsets, -offsets)})
    assert errors[-1] < 1e-3


@pytest.mark.parametrize("is_declared", [False, True])
def test_noise(is_declared):
    rng = np.random.default_rng(0)

    def noisy(x, y):
        values = np.exp(x * y) + 1e-5 * rng.uniform(-1, 1, len(x))
        return Series({0: values}, {0: 1e-5 + 0 * x}) if is_declared else values

    with pytest.warns(UserWarning, match="at 0 < x < 1, 0 < y < 1, .* noisy"):
        grid = symred.build_grid(noisy, XY, 8)
    points = trial_points(rng, XY)
    found, errors = grid(**points), grid.errors(**points)
    found, errors = (found.values[0], errors[0]) if is_declared else (found, errors)
    assert (abs(found - np.exp(points["x"] * points["y"])) <= errors).all()
    assert errors.max() < 1e-3
    assert grid.nodes < 2000


def test_lone_failures_are_bridged():
    def fragile(x, y):
        if len(bad := np.flatnonzero(np.sin(1e9 * (x + 2 * y)) > 0.997)):
            raise symred.PointError("no luck", bad)
        return np.exp(3 * x * y)

    with pytest.warns(UserWarning, match="failed at .* interpolates across"):
        grid = symred.build_grid(fragile, XY)
    points = trial_points(np.random.default_rng(0), XY)
    assert assert_honest(grid, lambda x, y: np.exp(3 * x * y), points).max() < 1e-4


def with_hole(x):
    return np.where(abs(x - 0.35) < 0.05, np.nan, np.exp(x))


def test_a_region_without_values_stays_one():
    with pytest.warns(UserWarning, match=r"no values at 0\.3 < x < 0\.4"):
        grid = symred.build_grid(with_hole, X)
    x = np.linspace(0.0005, 0.9995, 1000)
    assert np.allclose(grid(x=x, bad_points="nan"), with_hole(x), 1e-6, 0, equal_nan=True)
    with pytest.raises(symred.PointError, match="gave no values"):
        grid(x=0.33)


class Counted:
    """A function that notes its calls, and breaks down at one of them."""

    def __init__(self, function, breaks_at=None):
        self.function, self.breaks_at, self.calls = function, breaks_at, []

    def __call__(self, **variables):
        if len(self.calls) == self.breaks_at:
            raise KeyboardInterrupt
        self.calls.append(len(variables["x"]))
        return self.function(**variables)


def test_stops_lose_nothing(tmp_path):
    function, file = RESOLVABLE["mixed corner"].function, tmp_path / "f.grid"
    whole = symred.build_grid(first := Counted(function), XY, 4)
    assert sum(first.calls) == whole.nodes
    assert len(first.calls) < 30

    with pytest.raises(KeyboardInterrupt):
        symred.build_grid(broken := Counted(function, 2), XY, 4, file=file)
    with pytest.raises(symred.SymredError, match=f"{sum(broken.calls)} nodes, but no grid"):
        symred.load_grid(file)
    with pytest.warns(UserWarning, match="stopped at max_nodes=2000"):
        rough = symred.build_grid(limited := Counted(function), XY, 4, file=file, max_nodes=2000)
    points = trial_points(np.random.default_rng(0), XY)
    assert rough.nodes <= 2000
    assert_honest(rough, function, points)
    with pytest.warns(UserWarning, match="stopped"):
        symred.load_grid(file)
    symred.build_grid(last := Counted(function), XY, 4, file=file)

    # A resumed build's first call only recognises the function.
    assert sum(broken.calls + limited.calls[1:] + last.calls[1:]) == whole.nodes
    assert np.array_equal(symred.load_grid(file)(**points), whole(**points))


@pytest.mark.parametrize("limit", [{"max_nodes": 50}, {"max_seconds": 1e-9}])
def test_a_stop_before_any_grid(limit):
    with pytest.raises(symred.SymredError, match=f"stopped at {next(iter(limit))}"):
        symred.build_grid(lambda x: x, X, **limit)


def test_files_that_do_not_belong(tmp_path):
    file = tmp_path / "f.grid"
    symred.build_grid(lambda x: np.exp(x), X, file=file)
    content = file.read_bytes()
    for function, ranges, message in [
        (lambda x: np.exp(x) + 1e-5, X, "another function"),
        (lambda x: np.exp(x)[:, None], X, "another function"),
        (lambda x: np.exp(x), {"x": (0, 2)}, "other ranges"),
    ]:
        with pytest.raises(symred.SymredError, match=message):
            symred.build_grid(function, ranges, file=file)
    assert file.read_bytes() == content
    for damaged, message in [
        (content[:-9], "checksum"),
        (content.replace(b'"version": 1', b'"version": 2'), "version 2"),
        (b"my thesis", "not the file of a grid"),
    ]:
        file.write_bytes(damaged)
        with pytest.raises(symred.SymredError, match=message):
            symred.build_grid(lambda x: np.exp(x), X, file=file)
        assert file.read_bytes() == damaged


def refusing(x):
    raise symred.PointError("no luck", range(len(x)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"function": 3}, "must be a function"),
        ({"function": lambda s: s}, "must take x by name"),
        ({"function": refusing}, "no finite value .*: no luck"),
        ({"function": lambda x: 1.0}, "points must come first"),
        ({"function": lambda x: None}, "Series or an array"),
        ({"function": lambda x: np.nan * x}, "no finite value"),
        ({"function": lambda x: np.ones((len(x), len(x)))}, "returned first"),
        ({"ranges": {}}, "must name the variables"),
        ({"ranges": dict.fromkeys("xyzw", (0, 1))}, "at most three"),
        ({"ranges": {"x": (1, 0)}}, "rising"),
        ({"ranges": {"x": (0, np.inf)}}, "finite"),
        ({"ranges": {"x": (0, 1j)}}, "real"),
        ({"ranges": {"x": (1, 1 + 1e-14)}}, "too narrow"),
        ({"singular": {"y": [1]}}, "unknown variable"),
        ({"digits": 13}, "limit of 12"),
        ({"workers": 0}, "workers"),
        ({"max_seconds": -1}, "positive"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(symred.SymredError, match=message):
        symred.build_grid(**{"function": lambda x: x, "ranges": X} | change)


def test_bad_calls(grid):
    for variables, message in [
        ({"s": 5}, "needs a value for c"),
        ({"s": 5, "c": 0, "t": 1}, "unknown variable"),
        ({"s": [5, 6], "c": [0, 0, 0]}, "broadcast"),
        ({"s": 5j, "c": 0}, "real"),
    ]:
        with pytest.raises(symred.SymredError, match=message):
            grid(**variables)


@pytest.mark.slow
def test_plots(grid, tmp_path):
    cube = symred.build_grid(*RESOLVABLE["smooth 3"][:2], 3)
    for figure in (grid.plot(1), grid.plot(at={"c": 1}), cube.plot()):
        figure.savefig(tmp_path / "grid.png", dpi=30)
    x, y = cube.plot(at={"y": 0, "z": 0}).axes[0].lines[0].get_data()
    assert np.allclose(y, 1 / (1 + x), 1e-3)


@pytest.mark.slow
def test_workers_take_a_closure():
    power = 0.5
    grid = symred.build_grid(lambda x: x**power + 1, X, workers=2)
    assert_honest(grid, lambda x: np.sqrt(x) + 1, trial_points(np.random.default_rng(0), X))


@pytest.mark.slow
def test_a_scheduler():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", **options) as cluster:
        grid = symred.build_grid(lambda x: x**0.5, X, scheduler=cluster.scheduler_address)
    assert_honest(grid, lambda x: np.sqrt(x), trial_points(np.random.default_rng(0), X))


ODD_NAME = 'x */ /* """ \n θ ??/ \\'


def test_the_python_export(grid, tmp_path):
    def imported(grid, name):
        (path,) = grid.write(tmp_path, name=name)
        assert "import symred" not in path.read_text()
        assert "from symred" not in path.read_text()
        specification = importlib.util.spec_from_file_location(name, path)
        module = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(module)
        return module

    module, points = imported(grid, "virtual"), {"s": np.array([1, 4.5, 400]), "c": 0.2}
    (values, errors), exact = module.at(**points), laurent(points["s"], 0.2)
    assert (abs(values[0] - exact.values[0]) <= errors[0]).all()
    assert np.array_equal(errors[0], grid.errors(**points)[0])
    with pytest.raises(ValueError, match="outside"):
        module.at(s=0, c=0)
    odd = symred.build_grid(lambda **x: x[ODD_NAME] ** 2, {ODD_NAME: (0, 1)})
    assert abs(imported(odd, "odd").at(**{ODD_NAME: 0.5})[0] - 0.25) < 1e-6


def compiled(grid, folder, compiler):
    """From points (points, variables) to statuses, and flat values and errors."""
    grid.write(folder, "c", name="virtual")
    flags = "-O2 -Wall -Wextra -Werror -shared -fPIC virtual.c -lm -o virtual.so"
    subprocess.run([*compiler.split(), *flags.split()], cwd=folder, check=True)
    at = ctypes.CDLL(str(folder / "virtual.so")).virtual_at

    def evaluate(points, count, kind=float):
        points = np.array(points, float)
        values, errors = np.zeros((len(points), count), kind), np.zeros((len(points), count))
        rows = zip(points, values, errors, strict=True)
        return [at(*(array.ctypes for array in row)) for row in rows], values, errors

    return evaluate


@pytest.mark.slow
@pytest.mark.parametrize("name", ["peak", "box", "components", "edges 3"])
def test_the_c_export(name, tmp_path):
    function, ranges, singular, _ = RESOLVABLE[name]
    grid = symred.build_grid(function, ranges, 5, singular=singular)
    points = trial_points(np.random.default_rng(0), ranges, singular, 2000)
    exact = function(**points).reshape(2000, -1)
    at = compiled(grid, tmp_path, "c++ -x c++" if name == "box" else "cc -std=c99")
    status, values, errors = at(np.stack(list(points.values()), 1), exact.shape[1], exact.dtype)
    assert not any(status)
    assert (abs(values - exact) <= errors).all()
    assert np.allclose(errors, grid.errors(**points).reshape(2000, -1), 1e-9, 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the function failed")
def test_the_statuses_in_c(tmp_path):
    ranges, singular = {ODD_NAME: (0, 1)}, {ODD_NAME: [0.5]}
    grid = symred.build_grid(lambda **x: with_hole(x[ODD_NAME]), ranges, singular=singular)
    status, values, _ = compiled(grid, tmp_path, "cc")([[1], [0.5], [np.inf], [1.1], [0.33]], 1)
    assert status == [0, 1, 2, 7, 8]
    assert abs(values[0, 0] - np.e) < 1e-5
    assert np.isnan(values[1:]).all()
    (tmp_path / "main.c").write_text('#include "virtual.h"\nint x = VIRTUAL_UNDEFINED;\n')
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-c", "main.c"], cwd=tmp_path, check=True)


FORTRAN = """
use virtual
implicit none
complex(kind(1d0)) :: values(n_components, first_order:last_order)
double precision :: errors(n_components, first_order:last_order)
if (at([4d0, 0d0], values, errors) /= singular) error stop
if (at([8d0, 0.5d0], values, errors) /= ok) error stop
if (abs(values(1, -1) - 5) > errors(1, -1)) error stop
if (abs(values(2, 0) - (0, 1) * log(8d0) / 8) > errors(2, 0)) error stop
if (maxval(errors) > 1d-3) error stop
end
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_the_fortran_export(grid, tmp_path):
    grid.write(tmp_path, "fortran", name="virtual")
    (tmp_path / "main.f90").write_text(FORTRAN)
    command = "gfortran -ffpe-trap=invalid,zero,overflow virtual_module.f90 main.f90 virtual.c"
    subprocess.run(command.split(), cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], check=True)
