"""Tables as spreadsheets save them."""

from pathlib import Path

import numpy as np
import pytest
from reference import rms

import tvrestore

VALUES = np.round(np.repeat([1.5, 9.5], 20) + np.random.default_rng(0).normal(0, 0.5, 40), 2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("delimiter", "cell"), [(",", "{}"), (";", "{}"), (";", ","), ("\t", ","), (",", '"'), (" ", "{}")]
)
def test_dialects_keep_everything_else_as_typed(run, encoding, delimiter, cell):
    texts = [
        {"{}": str(v), ",": str(v).replace(".", ","), '"': '"' + str(v).replace(".", ",") + '"'}[cell] for v in VALUES
    ]
    rows = [delimiter.join([f"{k:03}", text, '"é; a, b"']) for k, text in enumerate(texts)]
    lines = ["Run 7", "", delimiter.join(["t", "Température", "note"]), *rows[:9], delimiter * 2, *rows[9:], ""]
    Path("a.csv").write_bytes("\r\n".join(lines).encode(encoding))
    run("denoise a.csv -m rof -p weight=2 --column température")
    written = Path("a.denoised.csv").read_bytes().decode(encoding).split("\r\n")
    assert written[:3] == lines[:3]
    assert written[12] == lines[12]
    body = written[3:12] + written[13:-1]
    assert all(new[:4] == old[:4] and new[-10:] == old[-10:] for new, old in zip(body, rows, strict=True))
    assert all(("," in line[4:-10]) == (cell != "{}") for line in body)
    found = [float(line[4:-10].strip('"').replace(",", ".")) for line in body]
    np.testing.assert_allclose(found, tvrestore.denoise(VALUES, "rof", weight=2).image, atol=1e-5)


def test_default_columns_gaps_and_knots(run, rng):
    t = np.arange(300)
    clean = np.abs(t - 120.0)
    cells = [f"{value:.3f}" for value in clean + rng.normal(0, 2, 300)]
    cells[50] = ""
    Path("a.csv").write_text("t,y\n" + "".join(f"{a},{b}\n" for a, b in zip(t, cells)))
    outcome = run("denoise a.csv -o b.csv -m gradient-fit --json")
    table = np.genfromtxt("b.csv", delimiter=",", skip_header=1)
    assert "column y" in outcome.err
    assert (table[:, 0] == t).all()
    assert np.isnan(table[50, 1])
    assert rms(np.delete(table[:, 1] - clean, 50)) < 0.7
    assert min(abs(k - 120) for k in outcome.row["knots"]) <= 2


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("1,5\n2,5\n3,25\n", "", "may be one number with a decimal comma"),
        ("t\ty\n1\t1,234\n2\t2,345\n", "", "decimals or thousands"),
        ("t,y\n1,2,5\n2,3,5\n", "", "line 2 has 3 cells"),
        ("t;y\n1;2.5\n2;3,5\n3;4.5\n", "", "line 3"),
        ("t,y\n1,2\n2,oops\n3,4\n4,5\n", "", "line 3: 'oops'"),
        ("t,y\n1,about 2\n2,3\n3,4\n4,5\n", "--column y", "line 2: 'about 2'"),
        ("t,volts\n-,(V)\n1,2\n", "--column volt", "Did you mean 'volts'"),
        ("y,y\n1,2\n", "--column y", "2 columns are named"),
        ("words only\n", "", "no rows of numbers"),
        ("", "", "empty"),
    ],
)
def test_ambiguous_tables_name_the_cause(run, text, flags, message):
    Path("a.csv").write_text(text)
    assert message in run(f"denoise a.csv {flags}", status=1).err


def test_options_settle_an_ambiguous_table(run):
    Path("a.csv").write_text("1,5\n2,5\n")
    run("denoise a.csv -o b.csv --decimal , -m rof -p weight=0.25")
    assert Path("b.csv").read_text() == "1,75\n2,25\n"
