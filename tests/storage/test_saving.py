import json
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import (
    GROUPS,
    TIMES,
    RidgedLasso,
    above_least,
    arrays,
    curve_data,
    curve_parts,
    fit_formula,
)
from saved_cases import WITH_DATA, answers, as_data, fit_cases, tables

import funcreg as fr
from funcreg.storage.format import RECORDS, VERSION

SAVED = Path(__file__).parents[1] / "saved"
POWER = 3
CASES = ["formula", "pairwise", "published", "poisson", "arrays"]
KEPT = [
    (version, file.stem)
    for version in range(1, VERSION + 1)
    for file in sorted((SAVED / f"v{version}").glob("*.funcreg"))
]


@pytest.fixture(scope="module")
def cases():
    return fit_cases()


@pytest.fixture
def file(tmp_path):
    return tmp_path / "model.funcreg"


def document(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("model.json").decode()


def edit(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old.encode() in members["model.json"]
    members["model.json"] = members["model.json"].replace(old.encode(), new.encode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.filterwarnings("ignore:fd.x.. the curves .* are very unlike")  # of the case "grown"
@pytest.mark.parametrize(("version", "name"), KEPT)
def test_files_of_every_version_open_whole(version, name):
    folder = SAVED / f"v{version}"
    results = fr.load(folder / f"{name}.funcreg")
    found = answers(name, results, as_data(folder / "curves.csv", folder / "subjects.csv"))
    for key, expected in json.loads((folder / "expected.json").read_text())[name].items():
        assert_allclose(found[key], expected, rtol=1e-8, atol=1e-11, err_msg=key)
    if isinstance(results, fr.CurveResponseResults):
        assert results.model is None or results.model.fit().nobs == results.resid.sizes["subject"]
        return
    shown = f"{results.bic:.2f}"[:-1] if "path" in found else "posterior"
    assert shown in results.summary(params=True).as_text()


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("name", WITH_DATA)
def test_the_data_in_files_of_every_version_can_be_refitted(version, name):
    results = fr.load(SAVED / f"v{version}" / f"{name}.funcreg")
    assert results.model.fit(results.lam).llf == pytest.approx(results.llf, abs=1e-2)
    assert results.model.fit(criterion="cv", cv=2, n_lams=4, rng=0).converged
    assert results.bootstrap(2, rng=0).n_fits == 2


def test_the_manual_lists_every_stored_field():
    manual = (SAVED.parents[1] / "docs" / "saving.md").read_text("utf-8").splitlines()
    for tag, layout in RECORDS.items():
        (row,) = [
            line for line in manual if line.startswith("|") and f"`{tag}`" in line.split("|")[1]
        ]
        assert [name for name in layout.fields if f"`{name}`" not in row.split("|")[2]] == [], tag


def test_a_file_holds_none_of_patsys_attributes(cases, file):
    cases["formula"].save(file, include_data=True)
    assert not re.search(r'"(_|current_)\w+"', document(file))


def test_a_field_that_a_file_lacks_takes_its_default(cases, file):
    cases["arrays"].save(file)
    edit(file, ', "named_columns": false', "")
    assert_frame_equal(fr.load(file).params, cases["arrays"].params)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("way", ["file", "file with data", "saved twice", "pickle"])
def test_a_round_trip_changes_nothing(cases, file, name, way):
    results, new = cases[name], as_data(*tables(6, 1))
    results.save(file, include_data=way == "file with data")
    if way == "saved twice":
        fr.load(file).save(file)
    back = pickle.loads(pickle.dumps(results)) if way == "pickle" else fr.load(file)
    assert answers(name, back, new) == answers(name, results, new)
    assert back.summary(params=True).as_text() == results.summary(params=True).as_text()


def test_a_loaded_path_has_its_table_and_says_that_the_fits_are_gone(file):
    results = fr.PenalizedMNLogit(*arrays(), GROUPS).fit(n_lams=5)
    results.save(file)
    path = fr.load(file).path
    assert_allclose(path.table["bic"], results.path.table["bic"])
    for read in (lambda: path[0], lambda: path.params):
        with pytest.raises(ValueError, match="not the fits"):
            read()


def test_a_fresh_process_predicts_identically(cases, file):
    cases["formula"].save(file)
    folder = SAVED / "v1"
    script = (
        "import sys, funcreg as fr;"
        "new = fr.FunctionalData.from_long(sys.argv[2], scalars=sys.argv[3]);"
        "print(fr.load(sys.argv[1]).predict(new).to_numpy().tolist())"
    )
    files = [folder / "curves.csv", folder / "subjects.csv"]
    output = subprocess.check_output([sys.executable, "-c", script, file, *files], cwd=file.parent)
    assert json.loads(output) == cases["formula"].predict(as_data(*files)).to_numpy().tolist()


def test_training_data_are_stored_only_on_request(file):
    x, _, scalars = curve_parts(333)
    ids = [f"patient-{i}" for i in range(333)]
    data = fr.FunctionalData.from_arrays(
        {"x": (TIMES, x)}, scalars=scalars.assign(secret="hidden").set_axis(ids), ids=ids
    )
    results = fit_formula("y ~ fd(x) + center(age)", data)
    results.save(file)
    assert "patient-" not in document(file)
    assert all(
        333 not in array.shape for array in np.load(file).values() if hasattr(array, "shape")
    )
    with pytest.raises(ValueError, match="include_data"):
        fr.load(file).bootstrap(2)
    results.save(file, include_data=True)
    assert "hidden" not in document(file)
    assert_frame_equal(fr.load(file).predict(), results.predict())
    counts = [one.bootstrap(3, rng=0).boundary_counts for one in (results, fr.load(file))]
    assert_frame_equal(*counts)


@pytest.mark.parametrize(
    "labels",
    [[False, True], [-1, 1], [0.0, 2.0], ["é", "<b>"], pd.Categorical(["z", "a"], ["z", "a"])],
    ids=str,
)
def test_class_labels_keep_their_type_and_order(file, labels):
    y, x = arrays(classes=2)
    results = fr.PenalizedMNLogit(pd.Series(labels)[y].reset_index(drop=True), x, GROUPS).fit(0.02)
    results.save(file)
    assert repr(fr.load(file).classes) == repr(results.classes)
    assert_frame_equal(fr.load(file).predict(x), results.predict(x))


def test_dates_and_binned_factors_are_replayed(file):
    x, _, scalars = curve_parts()
    dates = pd.Timestamp("2024-03-30", tz="Europe/Paris") + pd.to_timedelta(TIMES, "D")
    scalars["band"] = pd.cut(scalars["age"], [0, 30, 45, 99])
    data = fr.FunctionalData.from_arrays({"x": (dates, x)}, scalars=scalars)
    results = fit_formula("y ~ fd(x) + band", data)
    results.save(file)
    assert_frame_equal(fr.load(file).predict(data), results.predict(data))
    assert fr.load(file).coef_function("x").equals(results.coef_function("x"))


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(file, share):
    whole = (SAVED / "v1" / "formula.funcreg").read_bytes()
    file.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match="truncated"):
        fr.load(file)


def test_a_newer_format_is_refused(cases, file):
    cases["arrays"].save(file)
    edit(file, f'"version": {VERSION}', f'"version": {VERSION + 1}')
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        fr.load(file)


@pytest.mark.parametrize(
    "code",
    [
        "open('marker', 'w').write('x') + dose",
        "np.save('marker', dose)",
        "dose.to_csv('marker')",
        "dose + np.sum([0] * 9)",
        "np.log([open('marker', 'w') for _ in dose])",
        "(lambda: open('marker', 'w'))()",
    ],
)
def test_a_formula_with_other_code_is_refused_unrun(file, monkeypatch, code):
    monkeypatch.chdir(file.parent)
    fit_formula("y ~ np.log(dose)", curve_data()).save(file)
    edit(file, "np.log(dose)", code)
    with pytest.raises(ValueError, match="not known to be safe.*trusted=True"):
        fr.load(file)
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_copy_of_every_expression_is_vetted(file, version):
    source = SAVED / f"v{version}" / "formula.funcreg"
    whole = document(source)
    copies = list(re.finditer(r'"code": "[^"]*"', whole))
    assert len(copies) >= 8
    for copy in copies:
        file.write_bytes(source.read_bytes())
        edit(file, whole, f'{whole[: copy.start()]}"code": "y.to_csv()"{whole[copy.end() :]}')
        with pytest.raises(ValueError, match="not known to be safe"):
            fr.load(file)


def test_trust_admits_methods_and_the_callers_functions(file):
    def squash(values):
        return values / (1 + values)

    data = curve_data()
    results = fr.PenalizedMNLogit.from_formula("y ~ squash(dose) + age.clip(30)", data).fit(0.01)
    results.save(file)
    for options, message in [
        ({}, "trusted=True"),
        ({"trusted": True}, "'squash'.*namespace"),
        ({"namespace": {"squash": squash}}, "needs trusted=True"),
    ]:
        with pytest.raises(ValueError, match=message):
            fr.load(file, **options)
    back = fr.load(file, trusted=True, namespace={"squash": squash})
    assert_frame_equal(back.predict(data), results.predict(data))


def test_a_users_penalty_is_needed_only_to_fit_again(file):
    y, x = arrays()
    results = fr.PenalizedMNLogit(y, x, GROUPS, penalty=RidgedLasso()).fit(0.02)
    results.save(file, include_data=True)
    assert fr.load(file).summary().as_text() == results.summary().as_text()
    with pytest.raises(TypeError, match="RidgedLasso.*namespace"):
        fr.load(file).model.fit()
    back = fr.load(file, trusted=True, namespace={"RidgedLasso": RidgedLasso})
    assert_frame_equal(back.model.fit(0.02).params, results.params)


def test_a_failed_save_leaves_the_old_file(cases, file, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    file.write_bytes(b"old")
    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        cases["arrays"].save(file)
    assert [one.read_bytes() for one in file.parent.iterdir()] == [b"old"]


def mutations(node):
    """Yield copies of a document with one field spoilt, list cut short or array swapped."""
    if isinstance(node, dict) and "array" in node:
        yield {"array": 0}
    elif isinstance(node, dict):
        for key, item in node.items():
            for changed in (*mutations(item), *([[None]] if "record" in node else [])):
                yield node | {key: changed}
    elif isinstance(node, list) and node:
        yield node[:-1]
        yield from ([changed, *node[1:]] for changed in mutations(node[0]))


@pytest.mark.filterwarnings("ignore:divide by zero encountered in log10")  # a damaged time axis
@pytest.mark.parametrize("name", ["pairwise", "posterior", "curve_counts"])
def test_a_damaged_file_gives_the_one_error_or_still_works(file, name):
    source, refused = SAVED / f"v{VERSION}" / f"{name}.funcreg", 0
    new, whole = as_data(*tables(3, 1)), document(source)
    table = "effects" if name == "curve_counts" else "functions"
    with zipfile.ZipFile(source) as archive:
        members = {one: archive.read(one) for one in archive.namelist()}
    for changed in mutations(json.loads(whole)):
        with zipfile.ZipFile(file, "w") as archive:
            for member, content in (members | {"model.json": json.dumps(changed)}).items():
                archive.writestr(member, content)
        try:
            results = fr.load(file)
        except ValueError as error:
            assert re.search(
                "truncated, damaged or not a funcreg model|not known to be safe", str(error)
            )
            refused += 1
        else:
            assert len(results.predict(new)) == 3 and len(results.tidy(table))
    assert refused > (50 if name == "curve_counts" else 100)


def test_flipped_bytes_and_an_array_that_claims_to_be_huge(file):
    whole, rng = (SAVED / "v1" / "arrays.funcreg").read_bytes(), np.random.default_rng(0)
    expected = fr.load(SAVED / "v1" / "arrays.funcreg").params
    for place in rng.integers(len(whole), size=150):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :])
        try:
            assert_frame_equal(fr.load(file).params, expected)
        except ValueError as error:
            assert "damaged" in str(error)
    file.write_bytes(whole)
    with zipfile.ZipFile(file, "a") as archive, archive.open("arrays/99.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
        )
    with pytest.raises(ValueError, match="damaged.*wrong size"):
        fr.load(file)


@pytest.mark.parametrize(
    "term",
    [
        "np.nanmean(x)",
        "I(x.max() - x.quantile(0.1))",
        "fd((x - x.mean()) / np.nanstd(x))",
        "fd(np.log(x.clip(1, 9)), basis=fr.BSplineBasis(7, degree=4), windows=[3, 6])",
        "np.cos(np.deg2rad(age))",
        "I(age * 2**0.5 * 8 ** (1 / 3) * np.pi**2 * 10**-k)",
        "I(np.logical_and(age > 30, ~(dose > 1)) ^ (sex == 'f'))",
    ],
)
def test_what_the_manual_offers_loads_without_trust(file, term):
    data, k = curve_data(), 2  # noqa: F841
    result = fr.PenalizedGLM.from_formula(f"level ~ {term}", data).fit(0)
    result.save(file)
    assert fr.load(file).predict(data).equals(result.predict(data))


@pytest.mark.parametrize(
    "code",
    [
        "dose * 9**9**9",
        "dose * (9**99) ** 99",
        "dose * 9 ** (99 * 99 * 99)",
        "dose * 9 ** -(-(10**9))",
        "dose.clip(1, inplace=True)",
        "dose.values.max()",
        "np.left_shift(dose, 9)",
        "dose.to_csv('marker').max()",
        "np.lib.max(dose)",
        "dose.max(open('marker', 'w'))",
    ],
)
def test_methods_and_powers_open_no_way_in(file, code):
    fit_formula("y ~ np.log(dose)", curve_data()).save(file)
    edit(file, "np.log(dose)", code)
    with pytest.raises(ValueError, match="not known to be safe"):
        fr.load(file)


def test_an_offset_from_a_file_passes_the_gate_too(file, monkeypatch):
    monkeypatch.chdir(file.parent)
    fr.PenalizedGLM.from_formula("level ~ age", curve_data(), offset="-dose").fit(0).save(file)
    edit(file, "-dose", "dose.to_csv('marker')")
    with pytest.raises(ValueError, match="may use only"):
        fr.load(file).predict(curve_data())
    assert list(file.parent.iterdir()) == [file]


def test_zoned_ids_keep_their_zone(file):
    frame = curve_parts()[2].set_axis(
        pd.date_range("2020", periods=120, freq="3D", tz="Europe/Paris")
    )
    fr.PenalizedGLM.from_formula("level ~ age", frame).fit(0).save(file, include_data=True)
    ids = fr.load(file).predict().index
    assert ids.equals(frame.index) and ids.dtype == frame.index.dtype


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020-01-01", periods=3),
        pd.to_timedelta([1, 2, 3], "h"),
        pd.interval_range(0, 3),
    ],
    ids=["dates", "durations", "intervals"],
)
def test_classes_of_pandas_types_and_ids_of_two_levels_come_back(labels, file):
    y, x = arrays()
    ids = pd.MultiIndex.from_product([range(50), list("abc")], names=["who", "visit"])
    results = fr.PenalizedMNLogit(pd.Series(labels[y], ids), pd.DataFrame(x, ids)).fit(0.02)
    results.save(file, include_data=True)
    back = fr.load(file)
    assert back.model.classes == list(labels)
    assert_frame_equal(back.predict(), results.predict(), check_column_type=False)


def test_a_range_in_a_formula_is_saved(file):
    cuts, data = range(2, 9, 3), curve_data()
    results = fr.PenalizedMNLogit.from_formula("y ~ fd(x, windows=cuts)", data).fit(0.02)
    results.save(file)
    assert len(results.selected_variables) == len(cuts) + 1
    assert_frame_equal(fr.load(file).predict(data), results.predict(data))


def test_a_users_penalty_and_the_path_outlive_saving_a_loaded_model(file):
    results = fr.PenalizedMNLogit(*arrays(), GROUPS, penalty=RidgedLasso()).fit(n_lams=8)
    results.save(file, include_data=True)
    stranger = fr.load(file)
    assert len(stranger.path) == 8 and stranger.path.lams.tolist() == results.path.lams.tolist()
    for use, step in ((stranger.penalty.value, ()), (stranger.penalty.prox, (1.0,))):
        with pytest.raises(TypeError, match="RidgedLasso.*namespace"):
            use(np.ones((2, 1)), fr.Groups([2]), 1.0, *step)
    stranger.save(file, include_data=True)
    back = fr.load(file, trusted=True, namespace={"RidgedLasso": RidgedLasso})
    assert_allclose(back.model.fit(results.lam).params, results.params, atol=1e-4)


def test_a_users_family_is_needed_to_load(file):
    class Mine(fr.families.Poisson):
        pass

    fr.PenalizedGLM(*arrays(family="poisson"), family=Mine()).fit(0.05).save(file)
    with pytest.raises(ValueError, match="Mine.*namespace"):
        fr.load(file)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"funcreg-model"', '"other"', "another format"),
        (f'"version": {VERSION}', '"version": 0', "it has version 0"),
        ('{"array": 0}', '{"tensor": 0}', r"unknown entry \['tensor'\]"),
    ],
)
def test_a_file_that_we_did_not_write_is_refused(old, new, message, file):
    fit_formula("y ~ age", curve_data()).save(file)
    edit(file, old, new)
    with pytest.raises(ValueError, match=message):
        fr.load(file)


def test_a_file_that_unpacks_to_too_much_is_refused_unread(file, monkeypatch):
    fit_formula("y ~ age", curve_data()).save(file)
    monkeypatch.setattr("funcreg.storage.archive._MOST_DOCUMENT", len(document(file)) - 1)
    with pytest.raises(ValueError, match="unpacks to more than a model can"):
        fr.load(file)


@pytest.mark.parametrize("code", ["dose * 2 ** np.pi", "dose * POWER"])
def test_arithmetic_that_cannot_grow_loads_untrusted(code, file):
    data = curve_data()
    results = fr.PenalizedGLM.from_formula(f"level ~ I({code})", data).fit(0.01)
    results.save(file)
    assert fr.load(file).predict(data).equals(results.predict(data))


def test_version_1_with_the_group_lasso_and_a_users_transform():
    # Version 0.1.0 wrote this file, of "y ~ above_least(x)", and made this prediction.
    path = SAVED / "own_transform_v1.funcreg"
    with pytest.raises(ValueError, match="not known to be safe"):
        fr.load(path)
    results = fr.load(path, trusted=True, namespace={"above_least": above_least})
    assert repr(results.penalty) == "GroupLasso()"
    assert_allclose(results.predict({"x": [10.0]}), [[0.466992307, 0.463776062, 0.069231632]])


def test_a_users_function_is_not_trusted_for_having_a_safe_name(file):
    def log(values):
        return values / 2

    fr.PenalizedGLM.from_formula("level ~ log(dose)", curve_data()).fit(0.01).save(file)
    with pytest.raises(ValueError, match="trusted=True"):
        fr.load(file)
