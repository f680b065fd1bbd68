"""Every record of an MPS file takes effect as written, or draws a warning or a refusal with its line."""

import gzip
import warnings
from collections import defaultdict

import numpy as np
import pytest
from support import hessian_matrix, jacobian_matrix

from presolve_tnlp import read_model

INF = np.inf
TEMPLATE = """\
NAME plant
{top}ROWS
 N cost
 L room
{rows}COLUMNS
 a cost 3 room 2
{a} b cost 5 room 1
{columns}RHS
 rhs room 8
{rhs}BOUNDS
{bounds}{end}ENDATA
{after}"""


def text_with(**parts):
    return TEMPLATE.format_map(defaultdict(str, {name: f"{lines}\n" for name, lines in parts.items()}))


@pytest.fixture
def read(tmp_path):
    def facts(text):
        (tmp_path / "m.mps").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = read_model(tmp_path / "m.mps")
        zero = np.zeros(model.n)
        found = {
            name: getattr(model, name) for name in ("lb", "ub", "cl", "cu", "maximize", "variable_names")
        }
        found |= {"cost": model.gradient(zero), "constant": model.objective(zero)}
        found["matrix"] = jacobian_matrix(model, zero).toarray()
        found["squares"] = hessian_matrix(model, zero, np.zeros(model.m), 1.0)
        return {name: np.asarray(value).tolist() for name, value in found.items()}, [
            str(w.message) for w in caught
        ]

    return facts


@pytest.mark.parametrize(
    ("parts", "changes"),
    [
        ({"top": "OBJSENSE MAXIMIZE"}, {"maximize": True}),
        ({"top": "objsence\nmaximise"}, {"maximize": True}),
        ({"end": "OBJSENSE\n\tMAX"}, {"maximize": True}),
        ({"top": "OBJNAME\n ROWS", "rows": " N ROWS", "a": " a ROWS 7"}, {"cost": [7, 0]}),
        ({"end": "OBJNAME gain", "rows": " N gain", "a": " a gain 7"}, {"cost": [7, 0]}),
        ({"rhs": " cost 4D0"}, {"constant": -4}),
        ({"rhs": "RANGES\n r room -3"}, {"cl": [5]}),
        ({"bounds": " FR s a\n UP s a 2\n MI b"}, {"lb": [-INF, -INF], "ub": [2, INF]}),
        ({"bounds": " LO s a -1e30\n FR s b 0"}, {"lb": [-INF, -INF]}),
        ({"bounds": " LO a -3\n UP a -1"}, {"lb": [-3, 0], "ub": [-1, INF]}),
        ({"end": "QUADOBJ\n a a 2\n b a 1"}, {"squares": [[2, 1], [1, 0]]}),
        ({"end": "QSECTION cost\n a b 1"}, {"squares": [[0, 1], [1, 0]]}),
        ({"end": "QMATRIX\n a b 1\n b a 3"}, {"squares": [[0, 2], [2, 0]]}),
        ({"rhs": " rhs cost 4 $constant"}, {"constant": -4}),
        ({"bounds": " UP s a 2 $ at most"}, {"ub": [2, INF]}),
        ({"a": "* a room 9\n \t\n"}, {}),
        (
            {"rows": " G far", "columns": "a\xa0far\u20031e-13 $ tiny"},
            {"matrix": [[2, 1], [1e-13, 0]], "cl": [-INF, 0], "cu": [8, INF]},
        ),
        *(
            (
                {"columns": f"{name} room 4"},
                {
                    "variable_names": ["a", "b", name.strip()], "matrix": [[2, 1, 4]], "cost": [3, 5, 0],
                    "lb": [0] * 3, "ub": [INF] * 3, "squares": [[0] * 3] * 3,
                },
            )
            for name in (" name", "NAME", "RHS", " OBJSENSE", "MAX", " 1e5", " größe", " *x", " $x")
        ),
    ],
)  # fmt: skip
def test_records_that_take_effect_without_a_word(read, parts, changes):
    assert read(text_with(**parts)) == (read(text_with())[0] | changes, [])


@pytest.mark.parametrize(
    ("parts", "changes", "warning"),
    [
        ({"a": " a room 5"}, {"matrix": [[7, 1]]}, "line 7: this entry is repeated"),
        ({"columns": " a cost 1\n a cost 1"}, {"cost": [5, 5]}, "added (and 1 more like it)"),
        ({"rhs": " rhs room 9"}, {"cu": [9]}, "line 10: this row is already in RHS"),
        ({"rhs": " other room 9"}, {}, "line 10: only the first set in RHS"),
        ({"rhs": "RANGES\n r cost 1"}, {}, "line 11: a range on a row of type N"),
        ({"rows": " N gain", "a": " a gain 7"}, {}, "line 5: only the first row of type N"),
        ({"bounds": " UP s b 3\n FX s b 1"}, {"lb": [0, 1], "ub": [INF, 1]}, "line 12: this bound is"),
        ({"bounds": " UP s b 3\n UP t a 1"}, {"ub": [INF, 3]}, "line 12: only the first set in BOUNDS"),
        ({"bounds": " UP s a -2"}, {"lb": [-INF, 0], "ub": [-2, INF]}, "line 11: a negative upper bound"),
        ({"end": "QUADOBJ\n a b 1\n b a 1"}, {"squares": [[0, 2], [2, 0]]}, "line 13: this entry of QUADOBJ"),
        ({"after": "QUADOBJ\n a a 1"}, {}, "line 12: what follows ENDATA"),
        ({"a": " m 'MARKER' 'INTORG'"}, {"ub": [INF, 1]}, "1 integer variable"),
        ({"a": " m 'MARKER' 'INTORG'", "bounds": " LO s b 2"}, {"lb": [0, 2]}, "1 integer variable"),
    ],
)  # fmt: skip
def test_doubtful_records_draw_a_warning(read, parts, changes, warning):
    found, (message,) = read(text_with(**parts))
    assert found == read(text_with())[0] | changes and warning in message


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"rows": " E room"}, "line 5: there is already a row 'room'"),
        ({"top": "OBJSENSE UP"}, "line 2: expected MIN or MAX"),
        ({"top": "OBJSENSE MAX", "end": "OBJSENSE MIN"}, "line 12: OBJSENSE is given twice"),
        ({"top": "OBJNAME room"}, "line 2: OBJNAME needs a row of type N"),
        ({"top": " stray words here"}, "line 2: expected the name of a section"),
        ({"a": " a room 1,5"}, "line 7: '1,5' is not a number"),
        ({"a": " a cost 1e999"}, "line 7: the coefficient inf"),
        ({"a": " a cost 1 room"}, "line 7: row 'room' has no number"),
        ({"a": " a 1"}, "line 7: expected a row before the number 1"),
        ({"rows": " X far"}, "line 5: expected a row type .*, found 'X'"),
        ({"rows": " G far away"}, "line 5: 'away' is one field too many"),
        ({"bounds": " SC s a 4"}, "line 11: semi-continuous"),
        ({"bounds": " UP s c 4"}, "line 11: unknown column 'c'"),
        ({"end": "QUADOBJ\n a c 1"}, "line 12: unknown column 'c'"),
        ({"end": "QSECTION room\n a a 1"}, "line 11: only the objective may be quadratic"),
        ({"end": "QCMATRIX room\n a a 1"}, "line 11: unknown or unsupported section 'QCMATRIX'"),
        ({"end": "SOS\n S1 s"}, "line 11: unknown or unsupported section 'SOS'"),
    ],
)
def test_refusals_name_the_line(read, parts, cause):
    with pytest.raises(ValueError, match=rf"m\.mps, {cause}"):
        read(text_with(**parts))


LIMIT_FAULTS = {
    "far 1": "unknown row 'far'",
    "cost 1 far 2": "unknown row 'far'",
    "cost one": "'one' is not a number",
    "cost 1 room 2,5": "'2,5' is not a number",
    "cost 1 room": "row 'room' has no number",
    "cost 1 2": "expected a row before the number 2",
    "cost 1 room 2 3": "'3' is one field too many",
}
BOUND_FAULTS = {
    "UP {} c 1": "unknown column 'c'",
    "FR {} c": "unknown column 'c'",
    "MI {} c 0": "unknown column 'c'",
    "UP {} a": "column 'a' has no number",
    "LO {} a x": "'x' is not a number",
    "UP {} a 1 000": "'000' is one field too many",
}


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("set_name", ["", "s"])
def test_a_refusal_names_the_field_at_fault_with_or_without_a_sets_name(read, set_name, is_first):
    for record, cause in LIMIT_FAULTS.items():
        earlier = "" if is_first else f" {set_name} room 1\n"
        with pytest.raises(ValueError, match=f": {cause}$"):
            read(text_with(rhs=f"RANGES\n{earlier} {set_name} {record}"))
    for record, cause in BOUND_FAULTS.items():
        earlier = "" if is_first else f" UP {set_name} b 1\n"
        with pytest.raises(ValueError, match=f": {cause}$"):
            read(text_with(bounds=f"{earlier} {record.format(set_name)}"))


def test_a_number_that_overflows_its_fixed_field_is_not_cut_short(read):
    text = "ROWS\n N  A B\nCOLUMNS\n    X         A B       {}\nENDATA\n"
    assert read(text.format("1.0000000E+1"))[0]["cost"] == [10]
    with pytest.raises(ValueError, match=r"line 4: .*columns"):
        read(text.format("1.0000000E+10"))


def test_a_sense_in_a_comment_is_pointed_out(read):
    found, (message,) = read("*SENSE:Maximize\n" + text_with())
    assert not found["maximize"] and "line 1: a comment does not make this a maximisation" in message


def test_netlib_is_read_as_highs_reads_it(corpus_folder, tmp_path):
    highspy = pytest.importorskip("highspy")
    for name in ("blend", "boeing1", "e226", "forplan", "gfrd-pnc", "nesm", "pilot4", "seba", "sierra"):
        path, highs = corpus_folder / "netlib" / f"{name}.mps.gz", highspy.Highs()
        (tmp_path / "m.mps").write_bytes(gzip.decompress(path.read_bytes()))
        highs.setOptionValue("output_flag", False)
        highs.readModel(str(tmp_path / "m.mps"))
        model, lp = read_model(path), highs.getLp()
        ours = model.lb, model.ub, model.cl, model.cu, model.cost
        theirs = lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_, lp.col_cost_
        assert all(map(np.array_equal, ours, theirs)) and model.constant == lp.offset_, name
        assert sorted(model.matrix.data) == sorted(lp.a_matrix_.value_), name
